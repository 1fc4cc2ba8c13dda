/* The operator A = diag(a) + diag(b) K diag(c), where K[i][j] = k(x_i, x_j) |cell j| and K[i][i]
 * is the integral of k(x_i, y) over cell i. On a grid, a translation-invariant kernel is taken at
 * x = (i - j) * side along each axis and y = 0, so that equal offsets give equal entries.
 *
 * A vector is this rank's htlr_operator_local_size() entries, and may be NULL where there are
 * none. Several vectors follow one another. One thread at a time may use an operator.
 *
 * With a kernel of rows x columns, every entry of A is such a block. An entry of x is then
 * `columns` adjacent components, and one of y is `rows`; in a transpose it is the other way round.
 */
#ifndef HTLR_OPERATOR_H
#define HTLR_OPERATOR_H

#include <mpi.h>
#include <stdint.h>

#include "htlr/problem.h"
#include "htlr/status.h"

typedef struct htlr_operator htlr_operator;

/* Collective. Builds K, with a = 0 and b = c = 1, on a duplicate of `comm`. */
HTLR_API htlr_status htlr_operator_create(MPI_Comm comm, const htlr_problem *problem,
                                          htlr_operator **op);

/* Collective. Safe on NULL, and after MPI_Finalize. */
HTLR_API void htlr_operator_destroy(htlr_operator *op);

/* Local, and the same on every rank. What a user should be told of this operator: that its cells
 * are too long for the kernel, that its threads crowd each other, and its mesh's warnings. `index`
 * counts from 0, and the result is NULL after the last warning. The text is the operator's. */
HTLR_API const char *htlr_operator_warning(const htlr_operator *op, int index);

/* ---- The unknowns. All local. ---- */

HTLR_API int64_t htlr_operator_global_size(const htlr_operator *op);
HTLR_API int64_t htlr_operator_local_size(const htlr_operator *op);
HTLR_API int htlr_operator_dim(const htlr_operator *op);

/* The same sizes of a forward product's result. They differ only with htlr_problem_set_targets. */
HTLR_API int64_t htlr_operator_global_targets(const htlr_operator *op);
HTLR_API int64_t htlr_operator_local_targets(const htlr_operator *op);

/* Of the kernel's values: 1 and 1 unless they are matrices. Sizes and indices count whole entries.
 */
HTLR_API int htlr_operator_rows(const htlr_operator *op);
HTLR_API int htlr_operator_columns(const htlr_operator *op);

/* HTLR_COMPLEX if the kernel or a coefficient is: vectors then have to be complex too. */
HTLR_API htlr_scalar htlr_operator_scalar(const htlr_operator *op);

/* This rank's box of grid cells in the library's own layout: dim entries each. */
HTLR_API htlr_status htlr_operator_local_box(const htlr_operator *op, int64_t *first,
                                             int64_t *count);

/* The global indices of the local unknowns first, ..., first + count - 1. */
HTLR_API htlr_status htlr_operator_indices(const htlr_operator *op, int64_t first, int64_t count,
                                           int64_t *indices);

/* Their points: coordinate k of the i-th of them is points[k * count + i]. */
HTLR_API htlr_status htlr_operator_points(const htlr_operator *op, int64_t first, int64_t count,
                                          double *points);

/* ---- Coefficients. Collective; K is not rebuilt. ---- */

typedef enum htlr_coefficient {
    HTLR_DIAG = 0, /* a */
    HTLR_LEFT = 1, /* b */
    HTLR_RIGHT = 2 /* c */
} htlr_coefficient;

HTLR_API htlr_status htlr_operator_set_constant(htlr_operator *op, htlr_coefficient which,
                                                double real, double imaginary);

/* `values` is one number for each local unknown, and is copied. */
HTLR_API htlr_status htlr_operator_set_coefficient(htlr_operator *op, htlr_coefficient which,
                                                   htlr_scalar scalar, const double *values);

/* For a kernel of m x n, a is m x n at each unknown, b is m x m and c is n x n. `values` is such a
 * block, row by row, for each local unknown; or with `uniform` not 0, one for all. A square one may
 * be given by its diagonal, as a single row or column, or as 1 x 1 by a multiple of the identity.
 */
HTLR_API htlr_status htlr_operator_set_blocks(htlr_operator *op, htlr_coefficient which,
                                              htlr_scalar scalar, int rows, int columns,
                                              int uniform, const double *values);

/* ---- Products. Collective; x and y may be the same array if the kernel is square. ---- */

typedef enum htlr_mode { HTLR_FORWARD = 0, HTLR_TRANSPOSE = 1, HTLR_ADJOINT = 2 } htlr_mode;

/* y = A x, for one vector of htlr_operator_scalar(op). */
HTLR_API htlr_status htlr_apply(htlr_operator *op, const double *x, double *y);

/* y = alpha mode(A) x + beta y, for `vectors` vectors. alpha and beta each point to one `scalar`;
 * NULL stands for 1 and for 0. With beta = 0, y is not read. */
HTLR_API htlr_status htlr_apply_general(htlr_operator *op, htlr_mode mode, htlr_scalar scalar,
                                        int64_t vectors, const double *alpha, const double *x,
                                        const double *beta, double *y);

/* Each product begins with one all-reduce, so that arguments that are wrong on one rank, or differ
 * between ranks, fail on all. With `compare` = 0 it is left out, and a product talks only to its
 * neighbours. Such arguments then give a wrong result, or leave the other ranks waiting. */
HTLR_API htlr_status htlr_operator_set_comparison(htlr_operator *op, int compare);

/* ---- The exact matrix. Collective. ---- */

/* The diagonal of A, as a vector of htlr_operator_scalar(op). The kernel is square. */
HTLR_API htlr_status htlr_operator_diagonal(htlr_operator *op, double *diagonal);

/* values[i] = A[rows[i]][columns[i]], by global indices. Each rank asks for any entries. With a
 * matrix kernel they are single numbers: an index is the unknown's times its components, plus one
 * of those, counted from 0. */
HTLR_API htlr_status htlr_operator_entries(htlr_operator *op, int64_t count, const int64_t *rows,
                                           const int64_t *columns, double *values);

/* The relative 2-norm of y - mode(A) x by direct sums, on `rows` rows that are the same for any
 * number of ranks. It costs rows * local size kernel values on each rank. */
HTLR_API htlr_status htlr_check(htlr_operator *op, htlr_mode mode, htlr_scalar scalar,
                                int64_t vectors, const double *x, const double *y, int64_t rows,
                                double *error);

/* ---- Figures ---- */

typedef enum htlr_figure {
    HTLR_FIGURE_THREADS = 0,             /* the most in a rank */
    HTLR_FIGURE_OPERATOR_BYTES = 1,      /* kept between applies, work space apart; all ranks */
    HTLR_FIGURE_WORKSPACE_BYTES = 2,     /* all ranks */
    HTLR_FIGURE_FLOPS = 3,               /* executed for one vector; all ranks */
    HTLR_FIGURE_MAX_BYTES_PER_RANK = 4,  /* operator and work space */
    HTLR_FIGURE_MAX_NEIGHBOURS = 5,      /* ranks that one rank exchanges with in a product of K */
    HTLR_FIGURE_MAX_RECEIVED_VALUES = 6, /* by one rank, in a product of K with one vector */
    HTLR_FIGURE_IMBALANCE = 7,           /* the largest work of a rank over the mean */
    HTLR_FIGURE_LEVELS = 8,              /* of the cluster tree */
    HTLR_FIGURE_LEAF_CELLS = 9,
    HTLR_FIGURE_MAX_BASIS = 10,         /* the most coefficients that stand for a cluster */
    HTLR_FIGURE_KERNEL_EVALUATIONS = 11 /* in construction; all ranks */
} htlr_figure;

/* Collective. */
HTLR_API htlr_status htlr_operator_figure(const htlr_operator *op, htlr_figure figure,
                                          double *value);

/* Local, though MPI must be initialised. What htlr_operator_figure would give on `ranks` ranks,
 * without building their blocks: values[i] for figures[i], i < count. */
HTLR_API htlr_status htlr_plan(const htlr_problem *problem, int ranks, int count,
                               const htlr_figure *figures, double *values);

/* ---- A look inside ---- */

/* One level of the cluster tree: the blocks between the members of its clusters, which are their
 * children or, on the last level, their cells. Over the levels, bytes and flops add up to
 * HTLR_FIGURE_OPERATOR_BYTES and HTLR_FIGURE_FLOPS: the last level also counts what belongs to
 * single cells, such as the diagonal, the coefficients and a mesh's transfer. */
typedef struct htlr_level_view {
    const char *backend; /* how the blocks are held; the text lasts as long as the program */
    int64_t sides[3];    /* of a cluster, in cells along each coordinate; 1 past the dimension */
    double basis;        /* the coefficients that stand for a cluster */
    double bytes, flops; /* all ranks */
    double error_share;  /* of the squared tolerance that it may spend; 0 with a fixed rank */
} htlr_level_view;

enum { HTLR_MOST_LEVELS = 66 };

/* Collective. Fills rows[0], the root, to rows[*levels - 1]. Give room for HTLR_MOST_LEVELS. */
HTLR_API htlr_status htlr_operator_view(const htlr_operator *op, int *levels,
                                        htlr_level_view *rows);

/* Local. htlr_plan, and with it what htlr_operator_view would give on that many ranks. */
HTLR_API htlr_status htlr_plan_view(const htlr_problem *problem, int ranks, int count,
                                    const htlr_figure *figures, double *values, int *levels,
                                    htlr_level_view *rows);

/* The steps of a product with K. Coefficients, and moving a vector to the library's layout or from
 * a mesh, come on top. */
typedef enum htlr_phase {
    HTLR_PHASE_CONTRACTION = 0, /* from cells to the clusters' coefficients, up the tree */
    HTLR_PHASE_NEAR = 1,        /* blocks between cells */
    HTLR_PHASE_FAR = 2,         /* blocks between coefficients */
    HTLR_PHASE_WAITING = 3,     /* for other ranks' messages */
    HTLR_PHASE_EXPANSION = 4    /* back down; 0 for a back end that does it within its blocks */
} htlr_phase;

/* Local. With `timed` not 0, this rank's clocks start from zero, and count in the products that
 * follow, a solver's too. With 0, the default, they stand still and cost nothing. */
HTLR_API htlr_status htlr_operator_set_timing(htlr_operator *op, int timed);

/* Local. What this rank's clock for a phase shows. */
HTLR_API htlr_status htlr_operator_phase_seconds(const htlr_operator *op, htlr_phase phase,
                                                 double *seconds);

/* Local. The small kernels in use: "avx512", "avx2" or "portable". The environment variable
 * HTLR_SIMD picks one; if it names one that this CPU lacks, the result is NULL with a message. */
HTLR_API const char *htlr_simd(void);

#endif
