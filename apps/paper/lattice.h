/* The inputs of the paper's experiments: normal variates, and its quasi-uniform triangulation. */
#ifndef HTLR_PAPER_LATTICE_H
#define HTLR_PAPER_LATTICE_H

#include <htlr/htlr.h>

/* The same standard normal numbers at every call. */
void fill_normal(int64_t count, double *values);

/* The unit square as side^2 squares of two triangles each, on one rank. Every vertex is moved by
 * h/8 times a normal variate along each axis, except across the boundary. */
htlr_status jittered_lattice(int side, htlr_mesh **mesh);

/* The smooth function u that is applied on it. */
double smooth_function(double x1, double x2);

#endif
