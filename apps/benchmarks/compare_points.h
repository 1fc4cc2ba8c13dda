/* The Laplace kernel on scattered points, in units of FFTW's time an unknown. */
#ifndef HTLR_BENCHMARKS_COMPARE_POINTS_H
#define HTLR_BENCHMARKS_COMPARE_POINTS_H

#include "compare_tables.h"

extern const compared_kernel uniform_points, plummer_points;
extern const table point_table;

#endif
