#include "solve/setup.h"

#include <math.h>

#include "base/numbers.h"
#include "parallel/collective.h"

enum { SEED = 0x7e57, DENSE_RESTART = 8 };

static htlr_status apply_operator(void *op, int reals, const double *x, double *y) {
    const htlr_application product = {
        HTLR_FORWARD, reals == 2 ? HTLR_COMPLEX : HTLR_REAL, 1, 1, 0, x, y};
    return htlr_operator_multiply(op, &product);
}

/* y = 4^shift times the map of x. Half of the factor goes on each side, so that the map's own input
 * and output are both far from the ends of the range. */
static htlr_status apply_shifted(const htlr_setup *setup, htlr_map map, int shift, int reals,
                                 const double *x, double *y) {
    if (shift == 0)
        return map.apply(map.context, reals, x, y);
    const htlr_space space = htlr_setup_space(setup, reals);
    htlr_shift_exponents(&space, shift, x, setup->balanced);
    HTLR_TRY(map.apply(map.context, reals, setup->balanced, y));
    htlr_shift_exponents(&space, shift, y, y);
    return HTLR_OK;
}

/* GMRES on the exact matrix is iterative refinement, and ends after one step as a rule. */
htlr_status htlr_setup_multiply(void *context, int reals, const double *x, double *y) {
    const htlr_setup *setup = context;
    const htlr_map map = setup->dense ? (htlr_map){htlr_dense_multiply, setup->dense}
                                      : (htlr_map){apply_operator, setup->op};
    setup->op->lift = setup->survey.lift;
    const htlr_status status = apply_shifted(setup, map, -setup->balance, reals, x, y);
    setup->op->lift = 0;
    return status;
}

static htlr_map inverse_in_use(const htlr_setup *setup) {
    if (setup->dense)
        return (htlr_map){htlr_dense_solve, setup->dense};
    if (setup->factor)
        return (htlr_map){htlr_factor_apply, setup->factor};
    return (htlr_map){htlr_multilevel_apply, setup->multilevel};
}

htlr_map htlr_setup_inverse(const htlr_setup *setup) {
    const htlr_map inverse = inverse_in_use(setup);
    return inverse.context ? inverse : (htlr_map){0};
}

static htlr_status precondition(void *context, int reals, const double *x, double *y) {
    const htlr_setup *setup = context;
    return apply_shifted(setup, inverse_in_use(setup), setup->balance, reals, x, y);
}

htlr_status htlr_setup_krylov(htlr_setup *setup, int reals, htlr_krylov *krylov) {
    htlr_operator *op = setup->op;
    *krylov = (htlr_krylov){.space = htlr_setup_space(setup, reals),
                            .matrix = {htlr_setup_multiply, setup},
                            .weights = setup->volumes};
    if (htlr_setup_inverse(setup).apply)
        krylov->preconditioner = (htlr_map){precondition, setup};

    const int64_t bytes =
        setup->multilevel
            ? htlr_multilevel_spare_bytes(setup->multilevel)
            : op->memory_bytes - (setup->factor ? htlr_factor_bytes(setup->factor) : 0);
    double vectors = (double)bytes / (double)htlr_max(krylov->space.length * 8, 1);
    HTLR_TRY(htlr_reduce(op->placement.comm, HTLR_OK, &vectors, 1, MPI_MIN));
    const double fitting = (vectors - 3) / (krylov->preconditioner.apply ? 2 : 1);
    if (fitting < 3)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "the solve will not fit in memory: a rank has room for %.0f more vectors, "
                         "and needs %d; use more nodes or %s",
                         fmax(0, floor(vectors)), krylov->preconditioner.apply ? 9 : 6,
                         op->scattered ? "fewer unknowns" : "a coarser grid");
    krylov->restart = (int)fmin(fitting, setup->dense ? DENSE_RESTART : setup->restart);
    return HTLR_OK;
}

void htlr_setup_noise(const htlr_setup *setup, int reals, double *x) {
    enum { CHUNK = 1024 };
    const htlr_unknowns *unknowns = setup->op->unknowns;
    const int side = htlr_operator_rows(setup->op), width = side * reals;
#pragma omp parallel for num_threads(                                                              \
    htlr_team_for(&setup->op->placement, 20.0 * width * unknowns->local_size))
    for (int64_t first = 0; first < unknowns->local_size; first += CHUNK) {
        const int64_t count = htlr_min(CHUNK, unknowns->local_size - first);
        int64_t indices[CHUNK];
        unknowns->indices(unknowns, first, count, indices);
        for (int64_t i = 0; i < count; i++)
            for (int part = 0; part < width; part++)
                x[(first + i) * width + part] =
                    htlr_random_uniform(SEED, indices[i] * 2 * side + part) - 0.5;
    }
}

void htlr_setup_drop_preconditioner(htlr_setup *setup) {
    htlr_multilevel_destroy(setup->multilevel);
    htlr_factor_destroy(setup->factor);
    setup->multilevel = NULL;
    setup->factor = NULL;
}

void htlr_setup_drop_method(htlr_setup *setup) {
    htlr_setup_drop_preconditioner(setup);
    htlr_dense_destroy(setup->dense);
    setup->dense = NULL;
    setup->revision = -1;
}

void htlr_setup_release(htlr_setup *setup) {
    htlr_setup_drop_method(setup);
    htlr_arena_release(&setup->arena);
    *setup = (htlr_setup){0};
}
