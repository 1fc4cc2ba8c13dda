/* VTK's arrays, and its unstructured grids. */
#ifndef HTLR_IO_VTU_H
#define HTLR_IO_VTU_H

#include <mpi.h>

#include "operator/unknowns.h"

/* How a vector becomes VTK's arrays. ParaView takes three components for a vector, so two get a
 * third, and the parts of a complex field get an array each. */
typedef struct htlr_vtk_layout {
    int64_t components, padded; /* at an unknown */
    int arrays, width;          /* for one vector; and doubles of a number in each */
} htlr_vtk_layout;

/* For numbers of `reals` doubles. */
htlr_vtk_layout htlr_vtk_lay_out(int components, int reals);

typedef struct htlr_vtk_suffix {
    char text[40];
} htlr_vtk_suffix;

/* What follows the values' name in that of an array, counted through all the vectors. */
htlr_vtk_suffix htlr_vtk_name_array(const htlr_vtk_layout *layout, int64_t vectors, int64_t array);

typedef struct htlr_vtu_values {
    const char *name;
    htlr_scalar scalar;
    int components;
    int64_t vectors;
    const double *values;
} htlr_vtu_values;

/* Collective. Scattered unknowns, each as a vertex with its values. */
htlr_status htlr_write_points_vtu(MPI_Comm comm, const htlr_unknowns *unknowns, const char *path,
                                  const htlr_vtu_values *data);

#endif
