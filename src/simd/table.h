/* All the kernels, for the instruction set whose file includes this: see vector.h. */
#ifndef HTLR_SIMD_TABLE_H
#define HTLR_SIMD_TABLE_H

#include "simd/band_kernels.h"
#include "simd/blend_kernels.h"
#include "simd/block_kernels.h"
#include "simd/point_kernels.h"

#define TABLE_NAMED(text)                                                                          \
    {                                                                                              \
        text, multiply, combine, combine_adjacent, fold, unzip, zip, contract, run_blocks, bands,  \
            lay_brick, blend, dot, dot_both_ways, square_distances, inverse_roots, climb,          \
            interpolate, anterpolate                                                               \
    }

#endif
