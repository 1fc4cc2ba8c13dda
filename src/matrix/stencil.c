#include "matrix/stencil.h"

#include <string.h>

#include "base/numbers.h"
#include "matrix/basis.h"
#include "matrix/sampler.h"
#include "matrix/sparse.h"

typedef struct compiler {
    htlr_scheme *scheme;
    int level;
    const htlr_fold *fold;
    bool transposed;
    htlr_arena *keep;
    htlr_stencil *stencil;

    htlr_sampler sampler; /* its arena holds the arrays below */
    htlr_sparse_builder builder;
    double *matrix; /* [part][input row][output row] */
    double *spare, *core;

    /* The step being filled. Each row of its input feeds the output rows of one parity. */
    int rows, gather_count;
    htlr_gather *gathers;
    int *parities;
    double *values; /* [input row][part][widest] */
    int widest;
    htlr_column *columns;
} compiler;

static bool leads_orbit(const htlr_scheme *scheme, int level, const htlr_link *link) {
    unsigned reflected = 0;
    return link->kind == HTLR_NEAR && htlr_mirror_link(scheme, level, link, &reflected) == link;
}

bool htlr_stencil_corrects_diagonal(const htlr_scheme *scheme, int level) {
    return level + 1 == scheme->tree.levels && !htlr_has_dense_diagonal(scheme) &&
           scheme->diagonal[1] != scheme->far_diagonal[1];
}

double htlr_stencil_bytes(const htlr_scheme *scheme, int level, double *transient) {
    const htlr_level *blocks = &scheme->levels[level];
    const htlr_region members = htlr_tree_member_region(&scheme->tree, level);
    const double rows = (double)htlr_region_size(&members) * htlr_member_rows(scheme, level);
    const double matrix = rows * rows * sizeof(double);
    double classes = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        classes *= scheme->mirrored[axis] && members.upper[axis] > 1 ? 2 : 1;
    *transient = (scheme->parts + 1) * matrix;
    return scheme->parts * matrix * (double)blocks->near_count / classes;
}

/* Where M[target row][source row] belongs. */
static double *entry(const compiler *c, int part, int64_t target, int64_t source) {
    const int64_t rows = c->fold->rows;
    return c->matrix + (part * rows + (c->transposed ? target : source)) * rows +
           (c->transposed ? source : target);
}

static htlr_status fill_dense(compiler *c, htlr_index offset) {
    const htlr_scheme *scheme = c->scheme;
    const htlr_view view = {.kind = HTLR_DIFFERENCE};
    const htlr_region domain = htlr_view_domain(&scheme->tree.grid, &view);
    const htlr_region cells = htlr_tree_member_region(&scheme->tree, c->level);
    htlr_region differences;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        differences.lower[axis] = (-offset.at[axis] - 1) * cells.upper[axis] + 1;
        differences.upper[axis] = (-offset.at[axis] + 1) * cells.upper[axis];
    }
    differences = htlr_region_intersect(&differences, &domain);
    const htlr_lattice lattice = htlr_lattice_of_cells(&differences);
    HTLR_TRY(htlr_sample(&c->sampler, &lattice, NULL, 0));

    const htlr_region sources = htlr_tree_cells_of(&scheme->tree, c->level, offset);
    for (int j = 0; j < c->fold->rows; j++) {
        const htlr_index from = htlr_negated(htlr_region_index(&sources, j));
        htlr_index target = {{0}};
        for (int i = 0; i < c->fold->rows; i++, htlr_region_advance(&cells, &target)) {
            const htlr_index difference = htlr_moved(target, from);
            if (!htlr_region_holds(&differences, difference))
                continue;
            const double *value = c->sampler.tensor.values +
                                  htlr_region_place(&differences, difference) * scheme->parts;
            for (int part = 0; part < scheme->parts; part++)
                *entry(c, part, i, j) = (htlr_is_zero(difference) ? scheme->diagonal : value)[part];
        }
    }
    return HTLR_OK;
}

static void fill_cores(compiler *c, htlr_index offset) {
    const htlr_scheme *scheme = c->scheme;
    const htlr_region children = htlr_tree_member_region(&scheme->tree, c->level);
    const int64_t count = htlr_region_size(&children);
    const int size = htlr_member_rows(scheme, c->level);
    for (int64_t pair = 0; pair < count * count; pair++) {
        const htlr_index target = htlr_region_index(&children, pair / count);
        const htlr_index source = htlr_region_index(&children, pair % count);
        const htlr_link *link = htlr_child_link(scheme, c->level, offset, target, source);
        if (!link || link->kind != HTLR_FAR)
            continue;
        htlr_copy_core(scheme, c->level + 1, link, c->core);
        const double *value = c->core;
        for (int part = 0; part < scheme->parts; part++)
            for (int i = 0; i < size; i++)
                for (int j = 0; j < size; j++)
                    *entry(c, part, htlr_member_row(&children, size, target, i),
                           htlr_member_row(&children, size, source, j)) = *value++;
    }
}

static htlr_status finish_step(compiler *c) {
    const htlr_fold *fold = c->fold;
    htlr_stencil *stencil = c->stencil;
    const int parts = c->scheme->parts;
    if (!c->rows)
        return HTLR_OK;
    for (int part = 0; part < parts; part++)
        for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++) {
            int count = 0;
            for (int row = 0; row < c->rows; row++)
                if (c->parities[row] == parity)
                    c->columns[count++] = (htlr_column){
                        row, c->values + (int64_t)(row * parts + part) * c->widest, 1};
            HTLR_TRY(htlr_sparse_add(&c->builder, part * fold->rows + fold->first[parity],
                                     fold->first[parity + 1] - fold->first[parity], count,
                                     c->columns, false));
        }
    htlr_gather *gathers = HTLR_TAKE(c->keep, c->gather_count, htlr_gather);
    stencil->steps =
        htlr_arena_grow(c->keep, stencil->steps, stencil->step_count + 1, sizeof(htlr_step));
    if (!gathers || !stencil->steps)
        return HTLR_ERROR_MEMORY;
    htlr_step *step = &stencil->steps[stencil->step_count++];
    step->gathers = memcpy(gathers, c->gathers, c->gather_count * sizeof *gathers);
    step->gather_count = c->gather_count;
    c->rows = c->gather_count = 0;
    return htlr_sparse_finish(&c->builder, c->keep, &step->matrix, &stencil->values);
}

/* Sum h of the sources' row j feeds the parity that differs from j's along the axes of h. */
static void add_gather(compiler *c, const htlr_orbit *orbit, int first, int rows) {
    const htlr_fold *fold = c->fold;
    const int parts = c->scheme->parts, axes = __builtin_popcount(orbit->axes);
    c->gathers[c->gather_count++] =
        (htlr_gather){(int32_t)(orbit - c->stencil->orbits), first, rows, c->rows};
    c->stencil->additions += (int64_t)(rows << axes) * axes;
    for (int h = 0; h < 1 << axes; h++)
        for (int j = first, own = 0; j < first + rows; j++, c->rows++) {
            while (fold->first[own + 1] <= j)
                own++;
            const int parity = own ^ (int)htlr_spread_bits(h, orbit->axes);
            c->parities[c->rows] = parity;
            for (int64_t part = 0; part < parts; part++)
                memcpy(c->values + ((int64_t)c->rows * parts + part) * c->widest,
                       c->matrix + (part * fold->rows + j) * fold->rows + fold->first[parity],
                       (fold->first[parity + 1] - fold->first[parity]) * sizeof(double));
        }
}

static bool is_unused(const compiler *c, int row) {
    const int64_t rows = c->fold->rows;
    for (int64_t part = 0; part < c->scheme->parts; part++)
        for (int64_t i = 0; i < rows; i++)
            if (c->matrix[(part * rows + row) * rows + i] != 0)
                return false;
    return true;
}

/* Folds the matrix that was just filled, and deals its columns into steps. */
static htlr_status add_orbit(compiler *c, htlr_index offset) {
    const int rows = c->fold->rows;
    htlr_orbit *orbit = &c->stencil->orbits[c->stencil->orbit_count++];
    *orbit = (htlr_orbit){c->transposed ? htlr_negated(offset) : offset,
                          htlr_orbit_axes(c->scheme, offset)};
    for (int64_t part = 0; part < c->scheme->parts; part++) {
        htlr_fold_matrix(c->fold, rows, c->matrix + part * rows * rows, c->spare);
        htlr_fold_matrix(c->fold, rows, c->spare, c->matrix + part * rows * rows);
    }
    for (int first = 0; first < rows;) {
        const int room = (c->stencil->step_rows - c->rows) >> __builtin_popcount(orbit->axes);
        int count = 0;
        while (count < room && first + count < rows && !is_unused(c, first + count))
            count++;
        if (!room)
            HTLR_TRY(finish_step(c));
        else if (count)
            add_gather(c, orbit, first, count);
        first += room && !count ? 1 : count;
    }
    memset(c->matrix, 0, sizeof(double) * c->scheme->parts * rows * rows);
    return HTLR_OK;
}

static htlr_status compile(compiler *c) {
    const htlr_scheme *scheme = c->scheme;
    const htlr_level *blocks = &scheme->levels[c->level];
    for (const htlr_link *link = blocks->links; link < blocks->links + blocks->link_count; link++) {
        if (!leads_orbit(scheme, c->level, link))
            continue;
        if (c->level + 1 == scheme->tree.levels)
            HTLR_TRY(fill_dense(c, link->offset));
        else
            fill_cores(c, link->offset);
        HTLR_TRY(add_orbit(c, link->offset));
    }
    if (htlr_stencil_corrects_diagonal(scheme, c->level)) {
        for (int i = 0; i < c->fold->rows; i++)
            *entry(c, 1, i, i) = scheme->diagonal[1] - scheme->far_diagonal[1];
        HTLR_TRY(add_orbit(c, (htlr_index){{0}}));
    }
    return finish_step(c);
}

htlr_status htlr_stencil_compile(htlr_scheme *scheme, int level, const htlr_fold *fold,
                                 bool transposed, htlr_arena *arena, htlr_stencil *stencil) {
    /* Two packs of input take a little over half of the first cache. */
    const int64_t pair_row = 2 * (int64_t)HTLR_LANES * (int64_t)sizeof(double);
    const int step_rows = (int)htlr_max(scheme->placement->l1_bytes * 9 / 16 / pair_row, 128);
    const int64_t rows = fold->rows, size = htlr_member_rows(scheme, level), parts = scheme->parts;
    *stencil =
        (htlr_stencil){.orbits = HTLR_TAKE(arena, scheme->levels[level].near_count + 1, htlr_orbit),
                       .step_rows = step_rows};
    compiler c = {.scheme = scheme,
                  .level = level,
                  .fold = fold,
                  .transposed = transposed,
                  .keep = arena,
                  .stencil = stencil,
                  .sampler = htlr_sampler_for(scheme)};
    for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++)
        c.widest = (int)htlr_max(c.widest, fold->first[parity + 1] - fold->first[parity]);
    htlr_arena *scratch = &c.sampler.arena;
    c.matrix = HTLR_TAKE(scratch, parts * rows * rows, double);
    c.spare = HTLR_TAKE(scratch, rows * rows, double);
    c.core = HTLR_TAKE(scratch, parts * size * size, double);
    c.gathers = HTLR_TAKE(scratch, step_rows, htlr_gather);
    c.parities = HTLR_TAKE(scratch, step_rows, int);
    c.values = HTLR_TAKE(scratch, step_rows * parts * c.widest, double);
    c.columns = HTLR_TAKE(scratch, step_rows, htlr_column);
    const bool ready = arena->status == HTLR_OK && scratch->status == HTLR_OK;
    const htlr_status status = ready ? compile(&c) : HTLR_ERROR_MEMORY;
    htlr_arena_release(&c.builder.arena);
    htlr_sampler_release(&c.sampler, scheme);
    return status;
}
