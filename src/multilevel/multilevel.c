#include "multilevel/multilevel.h"

#include <stdlib.h>

#include "dense/dense.h"
#include "krylov/vectors.h"
#include "multilevel/levels.h"
#include "multilevel/local_inverse.h"
#include "parallel/collective.h"

typedef struct level_state {
    htlr_smoother *smoother;
    double *r, *u, *defect;
} level_state;

struct htlr_multilevel {
    htlr_operator *op;
    bool symmetric, additive;
    htlr_levels levels;
    level_state states[HTLR_MAX_GRIDS];
    htlr_dense *bottom;
    double *held;                       /* a vector in the caller's layout */
    int64_t for_smoothers, spare_bytes; /* memory that is left before them, and after */
    htlr_arena arena;
};

htlr_status htlr_multilevel_create(htlr_operator *op, bool symmetric,
                                   htlr_multilevel **multilevel) {
    htlr_multilevel *made = calloc(1, sizeof *made);
    htlr_status status = htlr_agree(op->placement.comm,
                                    made ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK) {
        made->op = op;
        made->symmetric = symmetric;
        status = htlr_levels_begin(op, &made->levels);
    }
    if (status != HTLR_OK)
        htlr_multilevel_destroy(made);
    *multilevel = status == HTLR_OK ? made : NULL;
    return status;
}

static void drop_smoothers(htlr_multilevel *m) {
    for (int level = 0; level < m->levels.count; level++) {
        htlr_smoother_destroy(m->states[level].smoother);
        m->states[level].smoother = NULL;
    }
}

void htlr_multilevel_destroy(htlr_multilevel *multilevel) {
    if (!multilevel)
        return;
    drop_smoothers(multilevel);
    htlr_dense_destroy(multilevel->bottom);
    htlr_levels_release(&multilevel->levels);
    htlr_arena_release(&multilevel->arena);
    free(multilevel);
}

bool htlr_multilevel_is_cheap(const htlr_multilevel *multilevel) {
    return htlr_windows_are_alike(&multilevel->levels.grids->op);
}

int htlr_multilevel_count(const htlr_multilevel *multilevel) {
    return multilevel->levels.count;
}

int64_t htlr_multilevel_spare_bytes(const htlr_multilevel *multilevel) {
    return multilevel->spare_bytes;
}

static htlr_space space_of(const htlr_multilevel *m, int level) {
    const htlr_operator *op = &m->levels.grids[level].op;
    return (htlr_space){&op->placement, m->levels.reals,
                        op->unknowns->local_size * m->levels.reals};
}

htlr_status htlr_multilevel_coarsen(htlr_multilevel *multilevel, const htlr_survey *survey) {
    htlr_multilevel *m = multilevel;
    m->for_smoothers = m->op->memory_bytes;
    HTLR_TRY(htlr_levels_coarsen(survey, &m->for_smoothers, &m->levels));
    for (int level = 0; level < m->levels.count; level++) {
        const int64_t length = space_of(m, level).length;
        m->states[level].r = HTLR_TAKE(&m->arena, length, double);
        m->states[level].u = HTLR_TAKE(&m->arena, length, double);
        m->states[level].defect = HTLR_TAKE(&m->arena, length, double);
    }
    m->held = HTLR_TAKE(&m->arena, m->op->unknowns->local_size * m->levels.reals, double);
    HTLR_TRY(htlr_agree(m->op->placement.comm, m->arena.status));
    m->for_smoothers -= m->arena.bytes;
    htlr_operator *last = &m->levels.grids[m->levels.count - 1].op;
    last->lift = survey->lift;
    return htlr_dense_create(last, false, m->for_smoothers, &m->bottom);
}

htlr_status htlr_multilevel_smooth_by(htlr_multilevel *multilevel, htlr_smoothing smoothing) {
    htlr_multilevel *m = multilevel;
    htlr_status status = HTLR_OK;
    drop_smoothers(m);
    m->additive = smoothing.additive;
    m->spare_bytes = m->for_smoothers;
    for (int level = 0; level + 1 < m->levels.count && status == HTLR_OK; level++) {
        status = htlr_smoother_create(&m->levels.grids[level].op, m->levels.reals, smoothing,
                                      &m->spare_bytes, &m->states[level].smoother);
    }
    return status;
}

/* defect = r - A u */
static htlr_status find_defect(htlr_multilevel *m, int level, const double *r, const double *u) {
    const htlr_space space = space_of(m, level);
    double *defect = m->states[level].defect;
    const htlr_application product = {
        HTLR_FORWARD, space.reals == 2 ? HTLR_COMPLEX : HTLR_REAL, 1, 1, 0, u, defect};
    HTLR_TRY(htlr_operator_multiply(&m->levels.grids[level].op, &product));
    htlr_combine(&space, 1, r, -1, defect, defect);
    return HTLR_OK;
}

/* A smoother leaves a little net charge in each column of flat cells, whose energy grows with their
 * width. What one inexact correction leaves of it would make a symmetric cycle indefinite. */
static int count_visits(const htlr_multilevel *m, int level) {
    int long_axes = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        long_axes += htlr_is_long_axis(&m->levels.grids[level].op, axis);
    return m->symmetric && !m->additive && long_axes && level + 2 < m->levels.count ? 2 : 1;
}

static htlr_status cycle(htlr_multilevel *m, int level, const double *r, double *u) {
    const htlr_space space = space_of(m, level);
    if (level + 1 == m->levels.count)
        return htlr_dense_solve(m->bottom, space.reals, r, u);

    htlr_restriction *restriction = m->levels.grids[level].to_coarser;
    const level_state *here = &m->states[level], *below = here + 1;
    htlr_combine(&space, 0, NULL, 0, NULL, u);
    HTLR_TRY(htlr_smooth(here->smoother, false, r, u));
    for (int visit = 0; visit < count_visits(m, level); visit++) {
        if (!m->additive)
            HTLR_TRY(find_defect(m, level, r, u));
        HTLR_TRY(htlr_restriction_down(restriction, m->additive ? r : here->defect, below->r));
        HTLR_TRY(cycle(m, level + 1, below->r, below->u));
        HTLR_TRY(htlr_restriction_up(restriction, below->u, u));
    }
    if (m->additive || !m->symmetric)
        return HTLR_OK;
    HTLR_TRY(find_defect(m, level, r, u));
    return htlr_smooth(here->smoother, true, here->defect, u);
}

/* Copies entries of the levels' kind between arrays of any stride, and divides them by b or c if
 * the levels leave those out. */
static void rescale(const htlr_multilevel *m, htlr_coefficient which, const double *from,
                    int from_stride, double *to, int to_stride) {
    const int reals = m->levels.reals;
    const htlr_field *field = &m->op->fields[which];
    const int64_t size = m->op->unknowns->local_size;
#pragma omp parallel for num_threads(htlr_team_for_stream(&m->op->placement, 3.0 * size * reals))
    for (int64_t i = 0; i < size; i++) {
        double complex value = htlr_load(from + i * from_stride, reals, 0);
        if (m->levels.unscaled)
            value = field->reals == 1 ? value / creal(htlr_field_at(field, i))
                                      : value / htlr_field_at(field, i);
        htlr_store(to + i * to_stride, reals, 0, value);
    }
}

htlr_status htlr_multilevel_apply(void *multilevel, int reals, const double *r, double *z) {
    htlr_multilevel *m = multilevel;
    const int own = m->levels.reals;
    const level_state *top = m->states;
    const bool any = m->op->unknowns->local_size > 0;
    if (m->op->unknowns->in_place && !m->levels.unscaled && reals == own && r != z)
        return cycle(m, 0, r, z);
    /* A real operator takes the parts of a complex vector in turn. */
    for (int first = 0; first < reals; first += own) {
        if (any)
            rescale(m, HTLR_LEFT, r + first, reals, m->held, own);
        HTLR_TRY(htlr_move_vector(m->op, true, own, m->held, top->r));
        HTLR_TRY(cycle(m, 0, top->r, top->u));
        HTLR_TRY(htlr_move_vector(m->op, false, own, top->u, m->held));
        if (any)
            rescale(m, HTLR_RIGHT, m->held, own, z + first, reals);
    }
    return HTLR_OK;
}
