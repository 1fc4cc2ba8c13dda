#include "scheme/recompress.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "measure/budget.h"
#include "parallel/collective.h"
#include "scheme/basis.h"
#include "tensor/lapack.h"
#include "tensor/truncation.h"

/* An interaction that holds a core. */
typedef struct member {
    htlr_interaction *interaction;
    double weight; /* on energies */
    htlr_region degrees;
    double *coefficients;
} member;

typedef struct recompression {
    htlr_builder *builder;
    htlr_scheme *scheme;
    const htlr_prober *prober;
    htlr_basis *basis;
    htlr_sampler sampler; /* its arena holds what is not kept */
    int64_t count;
    member *members;
    bool even; /* a core's transpose is then one of its mirror images */

    htlr_refinement inheritance;
    int inherited; /* functions of the level above */

    int first[HTLR_MAX_ORBIT + 1]; /* terms of each parity */
    htlr_column_stack stacks[HTLR_MAX_ORBIT];
} recompression;

/* The pairs of clusters at an offset, over the number of unknowns. */
static double blocks_per_row(const htlr_tree *tree, int level, htlr_index offset) {
    const htlr_region clusters = htlr_tree_clusters(tree, level);
    double ratio = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        ratio *= (double)(clusters.upper[axis] - llabs(offset.at[axis])) /
                 (double)tree->grid.cells[axis];
    return ratio;
}

static htlr_status gather_members(recompression *p) {
    const htlr_scheme *scheme = p->scheme;
    const int level = p->prober->level;
    const htlr_level *blocks = &scheme->levels[level];
    htlr_arena *arena = &p->sampler.arena;
    p->members = HTLR_TAKE(arena, blocks->far_count, member);
    if (!p->members)
        return arena->status;
    for (htlr_interaction *interaction = blocks->interactions;
         interaction < blocks->interactions + blocks->interaction_count; interaction++) {
        if (!htlr_holds_core(scheme, level, interaction))
            continue;
        member *m = &p->members[p->count++];
        m->interaction = interaction;
        m->weight = (1 << __builtin_popcount(htlr_orbit_axes(scheme, interaction->offset))) *
                    blocks_per_row(&scheme->tree, level, interaction->offset) /
                    interaction->allowance;
        HTLR_TRY(htlr_probe_coefficients(&p->sampler, p->prober, interaction, &m->degrees));
        const int64_t count = htlr_region_size(&m->degrees) * htlr_planes(scheme->shape);
        m->coefficients = HTLR_TAKE(arena, count, double);
        if (!m->coefficients)
            return arena->status;
        memcpy(m->coefficients, p->sampler.tensor.values, count * sizeof(double));
    }
    p->inherited = scheme->levels[level - 1].basis.size;
    return p->inherited ? htlr_refinement_of(scheme, level - 1, (htlr_index){{0}}, false, arena,
                                             &p->inheritance)
                        : HTLR_OK;
}

static htlr_status load_coefficients(const member *m, int planes, htlr_tensor *tensor) {
    const int64_t count = htlr_region_size(&m->degrees) * planes;
    HTLR_TRY(htlr_tensor_reserve(tensor, count));
    memcpy(tensor->values, m->coefficients, count * sizeof(double));
    return HTLR_OK;
}

/* ---- Terms ---- */

static htlr_term term_at(htlr_index index) {
    return (htlr_term){{(int)index.at[0], (int)index.at[1], (int)index.at[2]}};
}

static htlr_status measure_terms(recompression *p, const htlr_region *cube, double *energies) {
    htlr_tensor *tensor = &p->sampler.tensor;
    for (const member *m = p->members; m < p->members + p->count; m++) {
        HTLR_TRY(load_coefficients(m, htlr_planes(p->scheme->shape), tensor));
        HTLR_TRY(
            htlr_probe_row_energies(tensor, p->prober, htlr_planes(p->scheme->shape), &m->degrees));
        for (int64_t i = 0; i < htlr_region_size(cube); i++)
            energies[i] += 2 * m->weight * tensor->values[i];
    }
    for (int function = 0; function < p->inherited; function++) {
        const htlr_region both = htlr_region_intersect(cube, &p->inheritance.degrees);
        const double singular = p->inheritance.basis->importance[function];
        htlr_index child = {{0}}, degree = {{0}};
        HTLR_TRY(htlr_refine(&p->inheritance, function, tensor));
        do
            do {
                const double value =
                    singular * htlr_refined(&p->inheritance, tensor, child, term_at(degree));
                energies[htlr_region_place(cube, degree)] += HTLR_INHERITED_WEIGHT * value * value;
            } while (htlr_region_advance(&both, &degree));
        while (htlr_region_advance(&p->inheritance.members, &child));
    }
    return HTLR_OK;
}

static htlr_status list_terms(recompression *p, const htlr_region *cube, const double *energies) {
    htlr_basis *basis = p->basis;
    double threshold = 0;
    HTLR_TRY(
        htlr_truncation_threshold(htlr_region_size(cube), energies, HTLR_TERM_SHARE, &threshold));
    basis->terms = HTLR_TAKE(&p->scheme->arena, htlr_region_size(cube), htlr_term);
    for (int parity = 0; basis->terms && parity < HTLR_MAX_ORBIT; parity++) {
        for (int64_t i = 0; i < htlr_region_size(cube); i++) {
            const htlr_term term = term_at(htlr_region_index(cube, i));
            if (energies[i] >= threshold && htlr_term_parity(p->scheme, term) == parity)
                basis->terms[basis->term_count++] = term;
        }
        p->first[parity + 1] = basis->term_count;
    }
    return p->scheme->arena.status;
}

/* Collective, so that ranks with different arithmetic still agree. */
static htlr_status choose_terms(recompression *p, htlr_status status) {
    const htlr_mode_factor *spreads = p->prober->spreads;
    const htlr_region cube = {.upper = {spreads[0].outs, spreads[1].outs, spreads[2].outs}};
    double *energies = HTLR_TAKE(&p->sampler.arena, htlr_region_size(&cube), double);
    if (status == HTLR_OK)
        status = energies ? measure_terms(p, &cube, energies) : HTLR_ERROR_MEMORY;
    HTLR_TRY(htlr_reduce(p->builder->placement->comm, status, energies,
                         (int)htlr_region_size(&cube), MPI_MAX));
    return htlr_agree(p->builder->placement->comm, list_terms(p, &cube, energies));
}

/* ---- Cores in the terms ---- */

/* core[i][j] = the sum over c of coefficient c times the three axes' couplings [c][i][j]. The first
 * two axes are mode products. A coupling is zero unless c - i - j is even and not negative. */
static htlr_status polynomial_core(const recompression *p, const member *m, int plane,
                                   htlr_sampler *sampler, double *core) {
    const htlr_region used = htlr_basis_degrees(p->basis);
    htlr_mode_factor factors[2];
    double *next = htlr_sampler_scratch(
        sampler, HTLR_FOR_STEP, (int64_t)2 * HTLR_MAX_ORDER * HTLR_MAX_ORDER * HTLR_MAX_ORDER);
    if (!next)
        return HTLR_ERROR_MEMORY;
    for (int axis = 0; axis < 2; axis++) {
        const int64_t order = used.upper[axis], full = p->prober->spreads[axis].outs;
        factors[axis] = (htlr_mode_factor){(int)m->degrees.upper[axis], (int)(order * order), next};
        for (int64_t row = 0; row < factors[axis].size * order; row++, next += order)
            memcpy(next, p->prober->couplings[axis] + (row / order * full + row % order) * full,
                   order * sizeof *next);
    }
    member one_plane = *m;
    one_plane.coefficients += plane * htlr_region_size(&m->degrees);
    HTLR_TRY(load_coefficients(&one_plane, 1, &sampler->tensor));
    HTLR_TRY(htlr_mode_products(&sampler->tensor, 2, factors, m->degrees.upper[2]));

    const int64_t full = p->prober->spreads[2].outs,
                  slice = (int64_t)factors[0].outs * factors[1].outs;
    const htlr_term *terms = p->basis->terms, *end = terms + p->basis->term_count;
    for (const htlr_term *row = terms; row < end; row++)
        for (const htlr_term *column = terms; column < end; column++) {
            const int *i = row->degrees, *j = column->degrees;
            if (i[0] + i[1] + i[2] + j[0] + j[1] + j[2] > m->interaction->degree) {
                *core++ = 0;
                continue;
            }
            const double *partial = sampler->tensor.values +
                                    (i[0] * used.upper[0] + j[0]) * factors[1].outs +
                                    i[1] * used.upper[1] + j[1];
            const double *coupling = p->prober->couplings[2] + i[2] * full + j[2];
            double sum = 0;
            for (int64_t c = i[2] + j[2]; c < m->degrees.upper[2]; c += 2)
                sum += partial[c * slice] * coupling[c * full * full];
            *core++ = sum;
        }
    return HTLR_OK;
}

/* How many of a member's planes equal this one up to rounding; 0 if it is zero.
 * *twin is the first of them. */
static int count_twins(const recompression *p, const member *m, int plane, int *twin) {
    const int64_t size = htlr_region_size(&m->degrees);
    int count = 0;
    for (int other = htlr_planes(p->scheme->shape) - 1; other >= 0; other--)
        if (htlr_nearly_equal(size, m->coefficients + plane * size,
                              m->coefficients + other * size)) {
            count++;
            *twin = other;
        }
    return count;
}

/* ---- Basis ---- */

/* Over an orbit, rows of different parity are orthogonal, so each parity has its own stack. */
static htlr_status stack_column(recompression *p, const double *column, int64_t stride,
                                double weight) {
    for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++)
        HTLR_TRY(htlr_stack_add(&p->stacks[parity], column + p->first[parity] * stride, stride,
                                weight, HTLR_COLUMN_SHARE));
    return HTLR_OK;
}

static htlr_status stack_cores(recompression *p, double *core) {
    const int64_t terms = p->basis->term_count;
    for (const member *m = p->members; m < p->members + p->count; m++)
        for (int plane = 0; plane < htlr_planes(p->scheme->shape); plane++) {
            int twin = plane;
            const double weight = m->weight * count_twins(p, m, plane, &twin);
            if (weight == 0 || twin < plane)
                continue;
            HTLR_TRY(polynomial_core(p, m, plane, &p->sampler, core));
            for (int64_t k = 0; k < terms; k++) {
                HTLR_TRY(stack_column(p, core + k * terms, 1, sqrt(weight * (1 + p->even))));
                if (!p->even)
                    HTLR_TRY(stack_column(p, core + k, terms, sqrt(weight)));
            }
        }
    return HTLR_OK;
}

static htlr_status stack_inheritance(recompression *p, double *column) {
    for (int function = 0; function < p->inherited; function++) {
        htlr_index child = {{0}};
        HTLR_TRY(htlr_refine(&p->inheritance, function, &p->sampler.tensor));
        do {
            for (int t = 0; t < p->basis->term_count; t++)
                column[t] =
                    htlr_refined(&p->inheritance, &p->sampler.tensor, child, p->basis->terms[t]);
            HTLR_TRY(stack_column(p, column, 1,
                                  sqrt(HTLR_INHERITED_WEIGHT) *
                                      p->inheritance.basis->importance[function]));
        } while (htlr_region_advance(&p->inheritance.members, &child));
    }
    return HTLR_OK;
}

/* `singular` receives a value for each term, then each parity's square of vectors. `core` is
 * scratch. */
static htlr_status decompose(recompression *p, double *core, double *singular) {
    double *vectors = singular + p->basis->term_count;
    for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++)
        HTLR_TRY(htlr_stack_begin(&p->sampler.arena, p->first[parity + 1] - p->first[parity],
                                  &p->stacks[parity]));
    HTLR_TRY(stack_cores(p, core));
    HTLR_TRY(stack_inheritance(p, core));
    for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++) {
        HTLR_TRY(htlr_stack_finish(&p->stacks[parity], singular + p->first[parity], vectors));
        vectors += (int64_t)p->stacks[parity].rows * p->stacks[parity].rows;
    }
    return HTLR_OK;
}

static htlr_status keep_leading(recompression *p, const double *singular, double *energies) {
    htlr_basis *basis = p->basis;
    htlr_arena *arena = &p->scheme->arena;
    const int64_t terms = basis->term_count;
    const double *vectors = singular + terms;
    double threshold = 0;
    int64_t size = 0;
    for (int64_t i = 0; i < terms; i++)
        energies[i] = singular[i] * singular[i];
    HTLR_TRY(htlr_truncation_threshold(terms, energies, HTLR_BASIS_SHARE, &threshold));
    for (int64_t i = 0; i < terms; i++)
        size += energies[i] >= threshold;
    basis->vectors = HTLR_TAKE(arena, size * terms, double);
    basis->importance = HTLR_TAKE(arena, size, double);
    basis->parity = HTLR_TAKE(arena, size, int);
    if (!basis->vectors || !basis->importance || !basis->parity)
        return arena->status;
    for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++) {
        const int first = p->first[parity], rows = p->first[parity + 1] - first;
        for (int i = first; i < first + rows; i++, vectors += rows) {
            if (energies[i] < threshold)
                continue;
            memcpy(basis->vectors + basis->size * terms + first, vectors, rows * sizeof *vectors);
            basis->importance[basis->size] = singular[i];
            basis->parity[basis->size++] = parity;
        }
    }
    return HTLR_OK;
}

/* Collective. One rank decomposes: singular vectors are not unique, and all must use the same. */
static htlr_status choose_basis(recompression *p) {
    const htlr_placement *placement = p->builder->placement;
    const int64_t terms = p->basis->term_count;
    int64_t count = terms;
    for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++) {
        const int64_t rows = p->first[parity + 1] - p->first[parity];
        count += rows * rows;
    }
    double *singular = HTLR_TAKE(&p->sampler.arena, count, double);
    double *core = HTLR_TAKE(&p->sampler.arena, terms * terms, double);
    htlr_status status = singular && core ? HTLR_OK : HTLR_ERROR_MEMORY;
    if (status == HTLR_OK && placement->rank == 0)
        status = decompose(p, core, singular);
    HTLR_TRY(htlr_agree(placement->comm, status));
    HTLR_TRY(htlr_mpi(MPI_Bcast(singular, (int)count, MPI_DOUBLE, 0, placement->comm)));
    return keep_leading(p, singular, core);
}

/* ---- Cores in the basis ---- */

/* out[function][row] = the function's share of in[row][term]. It has terms of one parity only. */
static void project_rows(const recompression *p, int rows, const double *in, double *out) {
    const htlr_basis *basis = p->basis;
    const int strides[] = {basis->term_count, basis->term_count, rows};
    for (int first = 0, end = 0; first < basis->size; first = end) {
        const int *terms = &p->first[basis->parity[first]];
        while (end < basis->size && basis->parity[end] == basis->parity[first])
            end++;
        htlr_gemm_strided(false, true, end - first, rows, terms[1] - terms[0],
                          basis->vectors + (int64_t)first * basis->term_count + terms[0],
                          in + terms[0], out + (int64_t)first * rows, strides);
    }
}

static htlr_status project_core(void *context, htlr_sampler *sampler, int64_t job) {
    const recompression *p = context;
    const member *m = &p->members[job];
    const int size = p->basis->size, terms = p->basis->term_count;
    double *core = htlr_sampler_scratch(sampler, HTLR_FOR_BLOCK, (int64_t)(terms + size) * terms);
    if (!core)
        return HTLR_ERROR_MEMORY;
    double *half = core + (int64_t)terms * terms;
    for (int plane = 0; plane < htlr_planes(p->scheme->shape); plane++) {
        double *own = m->interaction->core + (int64_t)plane * size * size;
        int twin = plane;
        if (!count_twins(p, m, plane, &twin))
            continue;
        if (twin < plane) {
            memcpy(own, m->interaction->core + (int64_t)twin * size * size,
                   sizeof *own * size * size);
            continue;
        }
        HTLR_TRY(polynomial_core(p, m, plane, sampler, core));
        project_rows(p, terms, core, half);
        project_rows(p, size, half, own);
    }
    return HTLR_OK;
}

/* One symmetric pattern for all of a level's cores: the stencil adds them together, and K stays
 * symmetric where the kernel is. */
static htlr_status prune_entries(recompression *p) {
    const int64_t size = p->basis->size, square = size * size,
                  values = square * htlr_planes(p->scheme->shape);
    double *energies = HTLR_TAKE(&p->sampler.arena, square, double), threshold = 0;
    if (!energies)
        return HTLR_ERROR_MEMORY;
    for (const member *m = p->members; m < p->members + p->count; m++)
        for (int64_t row = 0; row < size * htlr_planes(p->scheme->shape); row++)
            for (int64_t j = 0, i = row % size; j < size; j++) {
                const double value = m->interaction->core[row * size + j];
                energies[i * size + j] += 0.5 * m->weight * value * value;
                energies[j * size + i] += 0.5 * m->weight * value * value;
            }
    HTLR_TRY(htlr_truncation_threshold(square, energies, HTLR_ENTRY_SHARE, &threshold));
    for (const member *m = p->members; m < p->members + p->count; m++)
        for (int64_t i = 0; i < values; i++)
            if (energies[i % square] < threshold)
                m->interaction->core[i] = 0;
    return HTLR_OK;
}

static htlr_status make_cores(recompression *p) {
    const int64_t values = (int64_t)htlr_planes(p->scheme->shape) * p->basis->size * p->basis->size;
    HTLR_TRY(htlr_afford(p->builder, (double)(values * p->count) * sizeof(double)));
    for (const member *m = p->members; m < p->members + p->count; m++)
        m->interaction->core = HTLR_TAKE(&p->scheme->arena, values, double);
    HTLR_TRY(p->scheme->arena.status);
    if (!values)
        return HTLR_OK;
    HTLR_TRY(htlr_run_jobs(p->builder, NULL, p->count, project_core, p));
    return prune_entries(p);
}

htlr_status htlr_recompress_level(htlr_builder *builder, htlr_scheme *scheme,
                                  const htlr_prober *prober) {
    recompression p = {.builder = builder,
                       .scheme = scheme,
                       .prober = prober,
                       .basis = &scheme->levels[prober->level].basis,
                       .sampler = htlr_sampler_for(builder),
                       .even = scheme->mirrored[0] && scheme->mirrored[1] && scheme->mirrored[2]};
    htlr_status status = choose_terms(&p, gather_members(&p));
    if (status == HTLR_OK && p.basis->term_count)
        status = choose_basis(&p);
    if (status == HTLR_OK)
        status = make_cores(&p);
    htlr_sampler_release(&p.sampler, builder);
    return htlr_agree(builder->placement->comm, status);
}
