/* A = diag(a) + diag(b) K diag(c) on the caller's unknowns. */
#ifndef HTLR_OPERATOR_OPERATOR_H
#define HTLR_OPERATOR_OPERATOR_H

#include "base/arena.h"
#include "operator/field.h"
#include "operator/unknowns.h"
#include "operator/warnings.h"
#include "points/cloud.h"
#include "quadrature/attach.h"

struct htlr_operator {
    htlr_placement placement;
    htlr_grid grid;
    htlr_kernel kernel;
    htlr_rule_request rule;
    htlr_method method;
    /* Added to k, times the identity, in products and exact entries. It is 0 but while a solver
     * works on a K that takes constants to zero: see htlr_rule. */
    double lift;
    /* K is one of these. Both are NULL where there is only the exact matrix. */
    htlr_matrix *matrix;
    htlr_cloud *cloud;
    htlr_pair_correction correction; /* the cloud's */
    bool scattered;
    double lower[3], upper[3];   /* around scattered unknowns and targets; 0 past the dimension */
    htlr_repetition *repetition; /* of points with periodic axes; else NULL */
    bool borrows_matrix;
    htlr_unknowns *unknowns, *targets; /* the same, unless A is rectangular */
    htlr_partition partition;
    htlr_region subdomain;
    int64_t memory_bytes; /* that this rank may still take, beside two vectors */
    htlr_warnings warnings;
    htlr_stopwatch watch;
    bool trusts_ranks; /* products do not compare their arguments */

    htlr_field fields[3]; /* by htlr_coefficient */
    int64_t revision;     /* counts the changes to them */
    htlr_arena arena;

    /* Channels on the unknowns and on the subdomain: one array, where nothing moves. */
    int channels;
    int most_channels; /* that a product takes at once, within the memory; the same on all ranks */
    double matrix_bytes; /* about what K's own work space takes for each */
    double *on_unknowns, *on_grid;
    htlr_arena work;

    /* Where the unknowns, and the targets, of this rank's block of global indices are held. Made
     * when needed. */
    int64_t directory_counts[2];
    struct htlr_directory_run *directories[2];
    struct htlr_home *homes; /* likewise, of the rows of the correction's pairs */
};

static inline bool htlr_has_targets(const htlr_operator *op) {
    return op->targets != op->unknowns;
}

/* Those of a product's result, or of its input. */
static inline htlr_unknowns *htlr_operator_side(const htlr_operator *op, htlr_mode mode,
                                                bool result) {
    return result == (mode == HTLR_FORWARD) ? op->targets : op->unknowns;
}

/* That of an entry of A, or in a transpose of its transpose. */
static inline htlr_block_shape htlr_operator_shape(const htlr_operator *op, htlr_mode mode) {
    const htlr_block_shape shape = htlr_kernel_shape(&op->kernel);
    return mode == HTLR_FORWARD ? shape : htlr_transposed(shape);
}

/* The numbers on this rank in a vector of a square operator. */
static inline int64_t htlr_operator_length(const htlr_operator *op) {
    return op->unknowns->local_size * htlr_kernel_shape(&op->kernel).rows;
}

/* ---- Operators that serve another: construct.c ----
 *
 * Collective. Each makes *op, with the kernel of `source`, a = 0 and b = c = 1, in the library's
 * own layout. It borrows the placement of `source`. Release it even after a failure. */

/* On the same grid, and with the K of `source`. */
htlr_status htlr_operator_create_alias(const htlr_operator *source, htlr_operator *op);

/* On another grid. op->memory_bytes is what K leaves of the method's limit. Without a method there
 * is no K, and so no product, but only the exact matrix. */
htlr_status htlr_operator_create_coarse(const htlr_operator *source, const htlr_grid *grid,
                                        const htlr_method *method, htlr_operator *op);

/* Collective. Safe after `source` is gone, and after MPI_Finalize. */
void htlr_operator_release(htlr_operator *op);

/* ---- State: operator.c ---- */

/* Local. Refuses an operator that is NULL, or whose ranks this process cannot reach. */
htlr_status htlr_operator_check_usable(const htlr_operator *op);

/* Local. Checks the arguments that describe `vectors` vectors at x and at y. */
htlr_status htlr_operator_check_vectors(const htlr_operator *op, htlr_mode mode, htlr_scalar scalar,
                                        int64_t vectors, const double *x, const double *y);

/* Local. Refuses a kernel that is not square, and separate targets. `what` needs neither. */
htlr_status htlr_operator_check_square(const htlr_operator *op, const char *what);

/* Local. The diagonal blocks of K at some local unknowns. */
htlr_status htlr_own_entries(htlr_operator *op, int64_t first, int64_t count, double *values);

/* Collective. Makes room for `channels` in on_unknowns and on_grid. */
htlr_status htlr_operator_reserve(htlr_operator *op, int channels);

/* Collective. Sets most_channels from the memory that the coefficients leave. */
htlr_status htlr_operator_fit_channels(htlr_operator *op);

/* ---- Figures: figures.c ---- */

/* Local. Refuses an unknown figure, or no place for it. */
htlr_status htlr_check_figure(htlr_figure figure, const double *value);

/* Local. Turns the matrix's view of a level into the caller's: sides by coordinate, whole counts.
 */
void htlr_present_view(const htlr_grid *grid, htlr_level_view *view);

/* Collective. Every htlr_figure of K, with bytes that the caller holds on this rank counted in. */
htlr_status htlr_figures_of(const htlr_operator *op, int64_t operator_bytes,
                            int64_t workspace_bytes, double figures[HTLR_FIGURES]);

/* ---- Products: operator_apply.c ---- */

typedef struct htlr_application {
    htlr_mode mode;
    htlr_scalar scalar;
    int64_t vectors;
    double complex alpha, beta;
    const double *x;
    double *y;
} htlr_application;

/* Collective. htlr_apply_general, on arguments that are valid and the same on all ranks. */
htlr_status htlr_operator_multiply(htlr_operator *op, const htlr_application *application);

/* Collective. Moves a vector with `reals` doubles an entry from the caller's layout to the
 * library's, or back. The two may be the same array only where nothing moves. */
htlr_status htlr_move_vector(htlr_operator *op, bool to_grid, int reals, const double *from,
                             double *to);

#endif
