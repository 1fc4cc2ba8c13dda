#include "mesh/injective.h"

#include <math.h>

#include "base/arena.h"
#include "base/numbers.h"
#include "parallel/collective.h"

enum { MAX_ITERATIONS = 200 };

typedef struct recovery {
    htlr_unknowns *unknowns;
    MPI_Comm comm;
    double *grid, *volume, *error, *residual, *direction, *image;
} recovery;

static htlr_status round_trip(const recovery *r, const double *x, double *y) {
    HTLR_TRY(r->unknowns->to_grid(r->unknowns, false, 1, x, r->grid));
    return r->unknowns->from_grid(r->unknowns, false, 1, r->grid, y);
}

static htlr_status inner(const recovery *r, const double *x, const double *y, double *sum) {
    *sum = 0;
    for (int64_t i = 0; i < r->unknowns->local_size; i++)
        *sum += r->volume[i] * x[i] * y[i];
    return htlr_reduce(r->comm, HTLR_OK, sum, 1, MPI_SUM);
}

/* `worst` gets the largest entry of the error that is left. */
static htlr_status recover(const recovery *r, double enough, double *worst) {
    const int64_t size = r->unknowns->local_size;
    double squares = 0, before = INFINITY, curvature = 0;
    HTLR_TRY(round_trip(r, r->error, r->residual));
    for (int iteration = 0; iteration < MAX_ITERATIONS && enough < *worst; iteration++) {
        HTLR_TRY(inner(r, r->residual, r->residual, &squares));
        for (int64_t i = 0; i < size; i++)
            r->direction[i] = r->residual[i] + squares / before * r->direction[i];
        HTLR_TRY(round_trip(r, r->direction, r->image));
        HTLR_TRY(inner(r, r->direction, r->image, &curvature));
        if (!(curvature > 1e-12 * squares))
            break;
        before = squares;
        *worst = 0;
        for (int64_t i = 0; i < size; i++) {
            r->error[i] -= squares / curvature * r->direction[i];
            r->residual[i] -= squares / curvature * r->image[i];
            *worst = fmax(*worst, fabs(r->error[i]));
        }
        HTLR_TRY(htlr_reduce(r->comm, HTLR_OK, worst, 1, MPI_MAX));
    }
    return HTLR_OK;
}

htlr_status htlr_require_injective(htlr_unknowns *unknowns, MPI_Comm comm, int64_t grid_size) {
    const double enough = 1e-4;
    const int64_t size = unknowns->local_size;
    htlr_arena arena = {0};
    recovery r = {.unknowns = unknowns, .comm = comm, .grid = HTLR_TAKE(&arena, grid_size, double)};
    double **vectors[] = {&r.volume, &r.error, &r.residual, &r.direction, &r.image}, worst = 1;
    for (size_t v = 0; v < sizeof vectors / sizeof *vectors; v++)
        *vectors[v] = HTLR_TAKE(&arena, size, double);
    htlr_status status = htlr_agree(comm, arena.status);
    if (status == HTLR_OK) {
        unknowns->volumes(unknowns, 0, size, r.volume);
        for (int64_t i = 0, index = 0; i < size; i++) {
            unknowns->indices(unknowns, i, 1, &index);
            r.error[i] = htlr_random_uniform(1, (uint64_t)index) - 0.5;
        }
        status = recover(&r, enough, &worst);
    }
    htlr_arena_release(&arena);
    if (status == HTLR_OK && worst > enough)
        return HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                         "where a = 0 the system is singular: the grid cannot tell all the cells "
                         "of the mesh apart, so the transfer loses part of the solution. Use the "
                         "dense method, a larger oversampling, or a second-kind equation");
    return status;
}
