/* The description from which an operator is built: grid, kernel, accuracy and distribution.
 *
 * Every function here is local. All ranks give the same description, their own share of the
 * unknowns apart. An operator keeps no reference to its problem. */
#ifndef HTLR_PROBLEM_H
#define HTLR_PROBLEM_H

#include <stdint.h>

#include "htlr/status.h"

typedef struct htlr_problem htlr_problem;

HTLR_API htlr_status htlr_problem_create(htlr_problem **problem);
HTLR_API void htlr_problem_destroy(htlr_problem *problem);

/* ---- Grid ---- */

/* shape[k] cells along coordinate k, in 1, 2 or 3 dimensions. The global index of a cell is its
 * place in C order: the last coordinate runs fastest. */
HTLR_API htlr_status htlr_problem_set_grid(htlr_problem *problem, int dim, const int64_t *shape);

/* The box that the grid covers, or that repeats along the periodic axes of points. The default is
 * the unit box. */
HTLR_API htlr_status htlr_problem_set_box(htlr_problem *problem, int dim, const double *lower,
                                          const double *upper);

/* K sums the kernel over all images of the box along the axes whose flag is not 0. The kernel must
 * be translation-invariant, and either decay fast enough for that sum to converge absolutely, or be
 * "laplace", one of its derivatives or "stokes". Those have zero mean if every axis is periodic,
 * and otherwise the mean of the same kernel in the open axes. The default is no periodic axis. */
HTLR_API htlr_status htlr_problem_set_periodic(htlr_problem *problem, int dim, const int *periodic);

/* ---- Points, in place of a grid ---- */

/* This rank's points, which may be any or none; coordinate k of point i is points[i * dim + k].
 * K[i][j] is k(x_i, x_j) weights[j], and NULL weights are 1. Where two points coincide, a kernel
 * that is not finite there counts as 0. Both arrays are copied. Vectors keep this order, and global
 * indices run through the ranks in turn. It holds until a grid or a mesh is set. */
HTLR_API htlr_status htlr_problem_set_points(htlr_problem *problem, int dim, int64_t count,
                                             const double *points, const double *weights);

/* After the points, and laid out as they are. K[i][j] is then k(target i, x_j) weights[j]: a
 * product takes a vector on the points and gives one on the targets, and a transpose the other way
 * round. b is given on the targets, and a is 0. Every rank calls it, if only with no target. */
HTLR_API htlr_status htlr_problem_set_targets(htlr_problem *problem, int64_t count,
                                              const double *targets);

/* ---- Kernel ---- */

/* A built-in kernel: "laplace", "gaussian[:sigma=S]", "yukawa:kappa=K", "helmholtz:k=K" or
 * "matern:nu=V,length=L"; "laplace-gradient", which is dim x 1; or "laplace-hessian", "stokes" or
 * "maxwell:k=K", which are dim x dim. K may be complex, as in "helmholtz:k=20+3i", if the kernel
 * then does not grow with the distance. */
HTLR_API htlr_status htlr_problem_set_kernel(htlr_problem *problem, const char *name);

/* Writes values[i] = k(x_i, y_i) for i < count. Coordinate k of x_i is x[k * count + i], and the
 * same for y. A complex kernel writes (real, imaginary) pairs, and a matrix kernel each value row
 * by row. Returns 0, or anything else to fail the calling function. Several threads call it at once
 * unless it is declared HTLR_KERNEL_SERIAL.
 */
typedef int (*htlr_kernel_fn)(void *context, int dim, int64_t count, const double *x,
                              const double *y, double *values);

/* Writes values[i] = the integral of k(x_i, y) over the grid cell with centre x_i and these
 * sides. Layout and result are those of htlr_kernel_fn. */
typedef int (*htlr_diagonal_fn)(void *context, int dim, int64_t count, const double *x,
                                const double *sides, double *values);

/* What a callback declares. Claims are spot-checked, and a false one is refused. */
enum {
    HTLR_KERNEL_COMPLEX = 1,
    /* k depends on x - y alone. It may then be called outside the box, with x - y up to twice the
     * box's sides. */
    HTLR_KERNEL_TRANSLATION_INVARIANT = 2,
    HTLR_KERNEL_SYMMETRIC = 4, /* k(x, y) is the transpose of k(y, x), without conjugation */
    HTLR_KERNEL_FINITE = 8,    /* finite at x = y; without this it is never called there */
    HTLR_KERNEL_SERIAL = 16    /* call it only from the thread that called the library */
};

/* `context` must outlive every operator built from the problem. */
HTLR_API htlr_status htlr_problem_set_kernel_callback(htlr_problem *problem, htlr_kernel_fn kernel,
                                                      void *context, unsigned declarations);

enum { HTLR_MOST_COMPONENTS = 9 };

/* The callback's values are matrices of this size. The default is 1 x 1. */
HTLR_API htlr_status htlr_problem_set_kernel_shape(htlr_problem *problem, int rows, int columns);

/* The size of the kernel's values, once the problem has its grid and its kernel. */
HTLR_API htlr_status htlr_problem_kernel_shape(const htlr_problem *problem, int *rows,
                                               int *columns);

/* Replaces the quadrature of the diagonal of K. It is given the kernel callback's context. */
HTLR_API htlr_status htlr_problem_set_diagonal_callback(htlr_problem *problem,
                                                        htlr_diagonal_fn diagonal);

/* ---- Quadrature ---- */

/* What entry (i, j) of K is. On a grid, all but the first need a translation-invariant kernel. A
 * mesh's own matrix takes the first three, and points only the first. */
typedef enum htlr_quadrature {
    /* k(x_i, x_j) times a cell's volume, and the cell's integral on the diagonal. The default. */
    HTLR_QUADRATURE_MIDPOINT = 0,
    HTLR_QUADRATURE_CELL = 1,     /* the integral of k(x_i, y) over cell j */
    HTLR_QUADRATURE_GALERKIN = 2, /* that, averaged over x in cell i */
    /* Point values, corrected next to the diagonal, for a weakly singular kernel and a smooth
     * density that vanishes at the box's faces. The kernel may be called with x - y up to 25 times
     * a cell's longest side. */
    HTLR_QUADRATURE_ORDER4 = 3,
    HTLR_QUADRATURE_ORDER6 = 4
} htlr_quadrature;

HTLR_API htlr_status htlr_problem_set_quadrature(htlr_problem *problem, htlr_quadrature quadrature);

/* The diagonal of K is this number, or that multiple of the identity, in place of an unknown's
 * action on itself. A singular kernel need then not be integrable. It is not for a mesh's transfer,
 * and may be complex only if the kernel is. */
HTLR_API htlr_status htlr_problem_set_self(htlr_problem *problem, double real, double imaginary);

/* ---- Accuracy: the last of these two calls decides ---- */

/* From 1e-12 to 1e-2; the default is 1e-6. The relative error of K is at most the tolerance, both
 * in the Frobenius norm and in the 2-norm: for any u, smooth or not, the error of K u is at most
 * tolerance |K|_2 |u|. On any patch of 32 cells a side, that patch's part of K has at most 10 times
 * the tolerance, in the Frobenius norm, down to the rounding error of a typical entry of K. */
HTLR_API htlr_status htlr_problem_set_tolerance(htlr_problem *problem, double tolerance);

typedef enum htlr_admissibility { HTLR_WEAK = 0, HTLR_STRONG = 1 } htlr_admissibility;

/* The paper's parameters, with no promise of accuracy: Chebyshev points along an axis, and the
 * most cells along a leaf's side. */
HTLR_API htlr_status htlr_problem_set_fixed_rank(htlr_problem *problem, int tucker_rank,
                                                 int leaf_side, htlr_admissibility admissibility);

/* For HTLR_STRONG: admissible where diameter <= eta * distance. The default is sqrt(dim). */
HTLR_API htlr_status htlr_problem_set_eta(htlr_problem *problem, double eta);

/* ---- Resources ---- */

typedef enum htlr_storage {
    HTLR_STORAGE_AUTO = 0,     /* equal blocks share one core */
    HTLR_STORAGE_PER_BLOCK = 1 /* every block keeps its own */
} htlr_storage;

HTLR_API htlr_status htlr_problem_set_storage(htlr_problem *problem, htlr_storage storage);

/* Threads in each rank. The default, 0, takes the rank's share of its cores. */
HTLR_API htlr_status htlr_problem_set_threads(htlr_problem *problem, int threads);

/* The most bytes that a rank may take. The default, 0, is its share of the node's free memory. */
HTLR_API htlr_status htlr_problem_set_memory_limit(htlr_problem *problem, int64_t bytes);

/* Told, on the calling thread, which activity is running and what fraction of it is done. */
typedef void (*htlr_progress_fn)(void *context, const char *activity, double fraction);

HTLR_API htlr_status htlr_problem_set_progress(htlr_problem *problem, htlr_progress_fn progress,
                                               void *context);

/* ---- The caller's distribution ----
 *
 * Which unknowns this rank holds, and in which order. Over the ranks, each unknown appears once; a
 * rank may hold none. With none of these calls, vectors are in the library's own layout, one box
 * of cells a rank (htlr_operator_local_box), and are never moved. */

/* The global indices first, ..., first + count - 1. */
HTLR_API htlr_status htlr_problem_set_local_range(htlr_problem *problem, int64_t first,
                                                  int64_t count);

/* The cells first[k] <= i_k < first[k] + count[k], in C order. */
HTLR_API htlr_status htlr_problem_set_local_box(htlr_problem *problem, int dim,
                                                const int64_t *first, const int64_t *count);

/* Any global indices, in any order. The list is copied. */
HTLR_API htlr_status htlr_problem_set_local_indices(htlr_problem *problem, int64_t count,
                                                    const int64_t *indices);

#endif
