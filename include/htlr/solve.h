/* Solving A u = f. A solver holds the options and what is set up once, the preconditioner or the
 * dense factors, and serves any number of right-hand sides. Vectors are the operator's. */
#ifndef HTLR_SOLVE_H
#define HTLR_SOLVE_H

#include <stdint.h>

#include "htlr/operator.h"
#include "htlr/status.h"

typedef struct htlr_solver htlr_solver;

/* Local. `op` must live while the solver is used. If its coefficients are replaced, the solver
 * sets itself up again. */
HTLR_API htlr_status htlr_solver_create(htlr_operator *op, htlr_solver **solver);

/* Collective. Safe on NULL, after the operator is gone, and after MPI_Finalize. */
HTLR_API void htlr_solver_destroy(htlr_solver *solver);

/* ---- Options. Local; all ranks give the same, the monitor apart. ---- */

typedef enum htlr_solve_method {
    HTLR_GMRES = 0, /* restarted and flexible; the default */
    HTLR_CG = 1,    /* for a symmetric, or Hermitian, positive definite operator */
    HTLR_DENSE = 2  /* the exact matrix, factored by ScaLAPACK */
} htlr_solve_method;

HTLR_API htlr_status htlr_solver_set_method(htlr_solver *solver, htlr_solve_method method);

typedef enum htlr_preconditioner {
    HTLR_PRECONDITIONER_AUTO = 0, /* the one for the unknowns, unless the operator needs none */
    HTLR_PRECONDITIONER_NONE = 1,
    HTLR_PRECONDITIONER_MULTILEVEL = 2, /* on a grid */
    HTLR_PRECONDITIONER_FACTOR = 3 /* sparse inverse factors, on points or a mesh's own cells */
} htlr_preconditioner;

HTLR_API htlr_status htlr_solver_set_preconditioner(htlr_solver *solver,
                                                    htlr_preconditioner preconditioner);

/* A solve has converged when |f - A u| <= tolerance |f|. The default is 1e-8. */
HTLR_API htlr_status htlr_solver_set_tolerance(htlr_solver *solver, double tolerance);

/* For each right-hand side. The default is 5000. */
HTLR_API htlr_status htlr_solver_set_max_iterations(htlr_solver *solver, int64_t iterations);

/* The most iterations of GMRES between restarts. Each keeps a vector, or two with a
 * preconditioner. The default is 100, or as many as fit in memory. */
HTLR_API htlr_status htlr_solver_set_restart(htlr_solver *solver, int iterations);

/* If `use` is not 0, a solve starts from what u holds. By default it starts from zero. */
HTLR_API htlr_status htlr_solver_set_use_guess(htlr_solver *solver, int use);

/* Told the relative residual before the first iteration, as number 0, and after each one. If it
 * returns anything but 0 on any rank, the solve ends with HTLR_ERROR_INTERRUPTED. */
typedef int (*htlr_monitor_fn)(void *context, int64_t iteration, double residual);

HTLR_API htlr_status htlr_solver_set_monitor(htlr_solver *solver, htlr_monitor_fn monitor,
                                             void *context);

/* ---- Solving. Collective. ---- */

/* Builds the preconditioner or the factors now. Otherwise the first call that needs them does. */
HTLR_API htlr_status htlr_solver_setup(htlr_solver *solver);

/* Solves for `vectors` right-hand sides in turn. f and u may be the same array.
 *
 * After HTLR_ERROR_CONVERGENCE or HTLR_ERROR_INTERRUPTED, u holds the best iterate of each, and
 * the results below describe it. The message says why the solve ended, and what to try. */
HTLR_API htlr_status htlr_solve(htlr_solver *solver, htlr_scalar scalar, int64_t vectors,
                                const double *f, double *u);

/* z = M r, where M is near the inverse of A, for a host's own Krylov method. M is linear and does
 * not change between calls. With HTLR_CG it is symmetric; with HTLR_DENSE it is the inverse; where
 * no preconditioner is in use it is the identity. r and z may be the same array. */
HTLR_API htlr_status htlr_precondition(htlr_solver *solver, htlr_scalar scalar, int64_t vectors,
                                       const double *r, double *z);

/* ---- Results of the last solve. Local, and the same on all ranks. ---- */

/* The most that a right-hand side took. */
HTLR_API int64_t htlr_solver_iterations(const htlr_solver *solver);

/* The largest |f - A u| / |f|, recomputed from u. With HTLR_DENSE, A is the exact matrix. */
HTLR_API double htlr_solver_residual(const htlr_solver *solver);

/* 1 if every right-hand side met the tolerance, and 0 if not. */
HTLR_API int htlr_solver_converged(const htlr_solver *solver);

/* What the monitor was told for the right-hand side that took the most iterations: one residual
 * more than those. The array is the solver's, and lasts until its next solve. NULL before any. */
HTLR_API const double *htlr_solver_history(const htlr_solver *solver);

/* NULL, or what the user should be told of a solve that converged: on points or a mesh's own cells,
 * that K's tolerance was too loose for it. The text is the solver's, until its next solve. */
HTLR_API const char *htlr_solver_warning(const htlr_solver *solver);

/* The preconditioner that is set up. It is never HTLR_PRECONDITIONER_AUTO. */
HTLR_API htlr_preconditioner htlr_solver_preconditioner(const htlr_solver *solver);

/* The grids of the multilevel preconditioner, or 0 where that is not in use. */
HTLR_API int htlr_solver_levels(const htlr_solver *solver);

#endif
