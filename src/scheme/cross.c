#include "scheme/cross.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "tensor/lapack.h"

/* A row holds all planes of its entries, and a column is one plane of a source's. */
typedef struct crossing {
    htlr_sampler *sampler;
    const htlr_lattice *lattices[2];
    int64_t points[2], lengths[2], planes;
    int rank, most;
    double *factors[2]; /* [cross][row], and [cross][column] */
    int64_t watched, *places[2];
    double *residuals; /* [watched entry][plane] */
    double *coefficients;
} crossing;

static htlr_lattice point_of(const htlr_lattice *lattice, int64_t place) {
    htlr_lattice point = {.count = {1, 1, 1}};
    for (int axis = HTLR_AXES - 1; axis >= 0; place /= lattice->count[axis--]) {
        const int64_t i = place % lattice->count[axis];
        point.start[axis] =
            lattice->start[axis] +
            (lattice->points[axis] ? lattice->points[axis][i] : (double)i * lattice->step[axis]);
    }
    return point;
}

static htlr_status watch(crossing *c, double *pairs) {
    for (int64_t i = 0; i < c->watched; i++)
        for (int end = 0; end < 2; end++) {
            const int64_t own = end ? i - c->points[0] : i;
            const int64_t place =
                own >= 0 && own < c->points[end]
                    ? own
                    : (int64_t)(htlr_random_bits(end, i) % (uint64_t)c->points[end]);
            const htlr_lattice point = point_of(c->lattices[end], place);
            c->places[end][i] = place;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                pairs[(end * HTLR_AXES + axis) * c->watched + i] = point.start[axis];
        }
    HTLR_TRY(htlr_sample_pairs(c->sampler, 1, &(htlr_index){{0}}, c->watched, pairs));
    memcpy(c->residuals, c->sampler->tensor.values, c->watched * c->planes * sizeof(double));
    return HTLR_OK;
}

static int64_t largest_of(int64_t count, const double *values, double *energy) {
    double largest = 0;
    int64_t place = 0;
    *energy = 0;
    for (int64_t i = 0; i < count; i++) {
        *energy += values[i] * values[i];
        place = fabs(values[i]) > largest ? i : place;
        largest = fabs(values[i]) > largest ? fabs(values[i]) : largest;
    }
    return place;
}

/* The residual's row (end = 1) or column (end = 0) through `place`, as the next factor. */
static htlr_status take_line(crossing *c, int end, int64_t place) {
    const int64_t length = c->lengths[end];
    const htlr_lattice point = point_of(c->lattices[!end], end ? place : place / c->planes);
    double *line = c->factors[end] + c->rank * length;
    HTLR_TRY(
        htlr_sample(c->sampler, end ? &point : c->lattices[0], end ? c->lattices[1] : &point, 0));
    for (int64_t k = 0; k < c->rank; k++)
        c->coefficients[k] = c->factors[!end][k * c->lengths[!end] + place];
    if (c->rank)
        c->sampler->tensor.simd->contract(c->coefficients, c->rank, 1, c->factors[end], (int)length,
                                          line);
    const double *values = c->sampler->tensor.values + (end ? 0 : place % c->planes);
    for (int64_t i = 0; i < length; i++)
        line[i] = values[end ? i : i * c->planes] - (c->rank ? line[i] : 0);
    return HTLR_OK;
}

/* Sets *done once the watched entries and the last cross are both small. */
static htlr_status add_crosses(crossing *c, double allowed, bool *done) {
    enum { LAST_CROSS = 10 }; /* may have this many times the energy allowed */
    const double entries = (double)c->points[0] * (double)c->points[1];
    double last = 0, watched = 0, energies[2];
    for (; c->rank < c->most; c->rank++) {
        const int64_t worst = largest_of(c->watched * c->planes, c->residuals, &watched);
        *done = watched <= allowed * (double)c->watched && last <= LAST_CROSS * allowed * entries;
        if (*done)
            return HTLR_OK;
        double *column = c->factors[0] + c->rank * c->lengths[0],
               *row = c->factors[1] + c->rank * c->lengths[1];
        HTLR_TRY(take_line(c, 1, c->places[0][worst / c->planes]));
        const int64_t pivot = largest_of(c->lengths[1], row, &energies[1]);
        const double value = row[pivot];
        *done = value == 0;
        if (*done)
            return HTLR_OK;
        HTLR_TRY(take_line(c, 0, pivot));
        for (int64_t i = 0; i < c->lengths[0]; i++)
            column[i] /= value;
        largest_of(c->lengths[0], column, &energies[0]);
        last = energies[0] * energies[1];
        for (int64_t i = 0; i < c->watched; i++)
            for (int64_t plane = 0; plane < c->planes; plane++)
                c->residuals[i * c->planes + plane] -=
                    column[c->places[0][i]] * row[c->places[1][i] * c->planes + plane];
    }
    return HTLR_OK;
}

htlr_status htlr_sample_by_crosses(htlr_sampler *sampler, const htlr_lattice *targets,
                                   const htlr_lattice *sources, double allowed) {
    enum { FEWEST_POINTS = 64 };
    crossing c = {.sampler = sampler,
                  .lattices = {targets, sources},
                  .planes = htlr_planes(sampler->builder->shape)};
    for (int end = 0; end < 2; end++) {
        c.points[end] =
            c.lattices[end]->count[0] * c.lattices[end]->count[1] * c.lattices[end]->count[2];
        c.lengths[end] = c.points[end] * (end ? c.planes : 1);
    }
    c.most = (int)(htlr_min(c.points[0], c.points[1]) / 3);
    if (3 * c.most < FEWEST_POINTS * c.planes)
        return htlr_sample(sampler, targets, sources, 0);
    c.watched = c.points[0] + c.points[1];
    c.factors[0] =
        htlr_sampler_scratch(sampler, HTLR_FOR_STEP,
                             c.most * (c.lengths[0] + c.lengths[1] + 1) + 2 * HTLR_SLACK +
                                 c.watched * (c.planes + 2 + 2 * HTLR_AXES));
    if (!c.factors[0])
        return HTLR_ERROR_MEMORY;
    c.factors[1] = c.factors[0] + c.most * c.lengths[0] + HTLR_SLACK;
    c.coefficients = c.factors[1] + c.most * c.lengths[1] + HTLR_SLACK;
    c.residuals = c.coefficients + c.most;
    c.places[0] = (int64_t *)(c.residuals + c.watched * c.planes);
    c.places[1] = c.places[0] + c.watched;
    bool done = false;
    HTLR_TRY(watch(&c, (double *)(c.places[1] + c.watched)));
    HTLR_TRY(add_crosses(&c, allowed, &done));
    if (!done)
        return htlr_sample(sampler, targets, sources, 0);
    HTLR_TRY(htlr_tensor_reserve(&sampler->tensor, c.lengths[0] * c.lengths[1]));
    if (c.rank)
        htlr_gemm(true, false, (int)c.lengths[0], (int)c.lengths[1], c.rank, c.factors[0],
                  c.factors[1], sampler->tensor.values);
    else
        memset(sampler->tensor.values, 0, c.lengths[0] * c.lengths[1] * sizeof(double));
    return HTLR_OK;
}
