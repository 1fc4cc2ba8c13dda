/* What the setters of htlr/problem.h have collected. */
#ifndef HTLR_OPERATOR_PROBLEM_H
#define HTLR_OPERATOR_PROBLEM_H

#include "base/arena.h"
#include "operator/layout.h"
#include "operator/point_list.h"
#include "operator/warnings.h"
#include "quadrature/attach.h"

/* Collective, and agrees on its status. Makes unknowns that are not the grid's cells, within
 * `memory_bytes` on this rank. The placement, grid and partition outlive them. */
typedef htlr_status (*htlr_unknowns_fn)(const void *context, const htlr_placement *placement,
                                        const htlr_grid *grid, const htlr_partition *partition,
                                        int64_t memory_bytes, htlr_unknowns **unknowns);

/* The same for unknowns that need no grid. Global indices run through the ranks of `callers`. Equal
 * volumes are 1. */
typedef htlr_status (*htlr_scatter_fn)(const void *context, const htlr_placement *placement,
                                       MPI_Comm callers, htlr_unknowns **unknowns);

struct htlr_problem {
    int dim, box_dim; /* 0 until given */
    int64_t shape[3];
    double lower[3], upper[3];
    int periodic_dim; /* 0 until given */
    bool periodic[3];
    bool has_kernel;
    htlr_kernel kernel;
    int rows, columns;      /* of its values; 0 until given */
    htlr_rule_request rule; /* but for its grid */
    htlr_method method;
    int threads;
    htlr_holding holding;
    htlr_unknowns_fn factory; /* at most one of these two is not NULL */
    htlr_scatter_fn scatter;
    const void *factory_context;
    htlr_point_list points, targets;
    htlr_warnings warnings; /* of the factory's unknowns */
    htlr_arena arena;       /* the holding's list */
};

/* Takes the place of the grid, the box and the distribution, until a grid is set again. `context`
 * is borrowed until the operator has been created. */
htlr_status htlr_problem_set_unknowns(htlr_problem *problem, int dim, const int64_t *shape,
                                      const double *lower, const double *upper,
                                      htlr_unknowns_fn factory, const void *context);

/* Likewise, with no grid. */
htlr_status htlr_problem_set_scattered(htlr_problem *problem, int dim, htlr_scatter_fn scatter,
                                       const void *context);

/* Local. Checks that the settings fit together, and gives the grid and the kernel that they make.
 */
htlr_status htlr_problem_resolve(const htlr_problem *problem, htlr_grid *grid, htlr_kernel *kernel);

/* Collective. Agrees on `status`, then refuses problems that differ between ranks. */
htlr_status htlr_problem_compare(MPI_Comm comm, htlr_status status, const htlr_problem *problem);

#endif
