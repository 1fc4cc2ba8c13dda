#include "blocks/shared/stencil.h"

#include <string.h>

#include "base/numbers.h"
#include "measure/sampler.h"
#include "pack/sparse.h"
#include "scheme/basis.h"
#include "tensor/lapack.h"

/* Rows of a step's input: at least 4, and at most 16, for each of 27 neighbours. */
enum { FEWEST_ROWS = 4, SHORT_STEP = 27 * FEWEST_ROWS, LONG_STEP = 27 * 16 };

typedef struct compiler {
    const htlr_scheme *scheme;
    int level;
    const htlr_fold *fold;
    bool transposed;
    htlr_extent extent;
    htlr_arena *keep;
    htlr_stencil *stencil;

    /* The input's component in hand, and the kernel's planes that act on it. */
    int component, planes, kernel_planes[2 * HTLR_MAX_SIDE];

    htlr_sampler sampler; /* its arena holds the arrays below */
    htlr_sparse_builder builder;
    double *matrix; /* [plane][input row][output row] */
    double *spare, *core;

    /* What is left of each orbit's folded matrix: [orbit][input row][sum][plane][widest], where sum
     * h of the sources' row j feeds only the output rows whose parity differs from j's along the
     * axes of h, and again along those where the plane is odd. */
    double **columns;
    int widest;

    /* The step being filled. */
    unsigned strip_axes;
    int rows, gather_count;
    htlr_gather *gathers;
    int *parities;         /* of the output rows that each input row feeds through an even plane */
    const double **values; /* [input row] into `columns` */
    htlr_column *selection;
} compiler;

static bool leads_orbit(const htlr_scheme *scheme, int level, const htlr_interaction *interaction) {
    unsigned reflected = 0;
    return interaction->kind == HTLR_NEAR &&
           htlr_mirror_interaction(scheme, level, interaction, &reflected) == interaction;
}

double htlr_stencil_bytes(const htlr_scheme *scheme, int level, double *transient) {
    const htlr_level *blocks = &scheme->levels[level];
    const htlr_region members = htlr_tree_member_region(&scheme->tree, level);
    const double rows = (double)htlr_region_size(&members) * htlr_member_rows(scheme, level);
    const double matrix = rows * rows * sizeof(double);
    const double classes = 1 << __builtin_popcount(htlr_folded_axes(scheme, level));
    const double kept = htlr_planes(scheme->shape) * matrix * (double)blocks->near_count / classes;
    *transient = (htlr_widest(scheme->shape) + 1) * matrix + kept;
    return kept;
}

/* Where M[target row][source row] belongs. */
static double *entry(const compiler *c, int plane, int64_t target, int64_t source) {
    const int64_t rows = c->fold->rows;
    return c->matrix + (plane * rows + (c->transposed ? target : source)) * rows +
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
            const double *value =
                c->sampler.tensor.values +
                htlr_region_place(&differences, difference) * htlr_planes(scheme->shape);
            for (int plane = 0; plane < c->planes; plane++)
                *entry(c, plane, i, j) = value[c->kernel_planes[plane]];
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
        const htlr_interaction *interaction =
            htlr_child_interaction(scheme, c->level, offset, target, source);
        if (!interaction || interaction->kind != HTLR_FAR)
            continue;
        for (int plane = 0; plane < c->planes; plane++) {
            const double *value = c->core;
            htlr_copy_core(scheme, c->level + 1, interaction, c->kernel_planes[plane], c->core);
            for (int i = 0; i < size; i++)
                for (int j = 0; j < size; j++)
                    *entry(c, plane, htlr_member_row(&children, size, target, i),
                           htlr_member_row(&children, size, source, j)) = *value++;
        }
    }
}

static int odd_axes(const compiler *c, int plane) {
    return (int)htlr_odd_axes(c->scheme, c->kernel_planes[plane]);
}

static htlr_status finish_step(compiler *c) {
    const htlr_fold *fold = c->fold;
    htlr_stencil *stencil = c->stencil;
    const int planes = c->planes;
    if (!c->rows)
        return HTLR_OK;
    for (int plane = 0; plane < planes; plane++)
        for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++) {
            int count = 0;
            for (int row = 0; row < c->rows; row++)
                if ((c->parities[row] ^ odd_axes(c, plane)) == parity)
                    c->selection[count++] =
                        (htlr_column){row, c->values[row] + (int64_t)plane * c->widest, 1};
            HTLR_TRY(htlr_sparse_add(&c->builder, plane * fold->rows + fold->first[parity],
                                     fold->first[parity + 1] - fold->first[parity], count,
                                     c->selection, false));
        }
    htlr_gather *gathers = HTLR_TAKE(c->keep, c->gather_count, htlr_gather);
    stencil->steps =
        htlr_arena_grow(c->keep, stencil->steps, stencil->step_count + 1, sizeof(htlr_step));
    if (!gathers || !stencil->steps)
        return HTLR_ERROR_MEMORY;
    htlr_step *step = &stencil->steps[stencil->step_count++];
    step->gathers = memcpy(gathers, c->gathers, c->gather_count * sizeof *gathers);
    step->component = c->component;
    step->strip_axes = c->strip_axes;
    step->gather_count = c->gather_count;
    c->rows = c->gather_count = 0;
    const int64_t former = stencil->values;
    HTLR_TRY(htlr_sparse_finish(&c->builder, c->keep, &step->matrix, &stencil->values));
    stencil->flops[c->strip_axes] += 2 * (double)(stencil->values - former);
    return HTLR_OK;
}

static int fed_parity(const htlr_fold *fold, const htlr_orbit *orbit, int row, int sum) {
    int own = 0;
    while (fold->first[own + 1] <= row)
        own++;
    return own ^ (int)htlr_spread_bits(sum, orbit->axes);
}

/* The doubles that one input row has in an orbit's columns. */
static int64_t row_values(const compiler *c, int64_t orbit) {
    return (int64_t)c->planes * c->widest << __builtin_popcount(c->stencil->orbits[orbit].axes);
}

/* Folds the matrix that was just filled, keeps its columns, and clears it. */
static htlr_status add_orbit(compiler *c, htlr_index offset) {
    const htlr_fold *fold = c->fold;
    const int64_t rows = fold->rows, number = c->stencil->orbit_count++;
    htlr_orbit *orbit = &c->stencil->orbits[number];
    *orbit = (htlr_orbit){.offset = c->transposed ? htlr_negated(offset) : offset,
                          .axes = htlr_orbit_axes(c->scheme, offset)};

    htlr_arena_drop(&c->sampler.arena, c->columns[number]);
    double *next = HTLR_TAKE(&c->sampler.arena, rows * row_values(c, number), double);
    if (!next)
        return HTLR_ERROR_MEMORY;
    c->columns[number] = next;
    const double weight = htlr_interaction_weight(&c->scheme->levels[c->level], offset);
    if (weight != 1)
        htlr_scale(c->planes * rows * rows, weight, c->matrix);
    for (int64_t plane = 0; plane < c->planes; plane++) {
        HTLR_TRY(htlr_fold_matrix(c->sampler.builder->simd, fold, rows,
                                  c->matrix + plane * rows * rows, c->spare));
        HTLR_TRY(htlr_fold_matrix(c->sampler.builder->simd, fold, rows, c->spare,
                                  c->matrix + plane * rows * rows));
    }
    for (int j = 0; j < rows; j++)
        for (int h = 0; h < 1 << __builtin_popcount(orbit->axes); h++) {
            const int fed = fed_parity(fold, orbit, j, h);
            for (int plane = 0; plane < c->planes; plane++, next += c->widest) {
                const int *range = &fold->first[fed ^ odd_axes(c, plane)];
                memcpy(next, c->matrix + (plane * rows + j) * rows + range[0],
                       (range[1] - range[0]) * sizeof *next);
            }
        }
    memset(c->matrix, 0, sizeof(double) * c->planes * rows * rows);
    return HTLR_OK;
}

static bool is_unused(const compiler *c, int64_t orbit, int row) {
    const double *values = c->columns[orbit] + row * row_values(c, orbit);
    for (int64_t i = 0; i < row_values(c, orbit); i++)
        if (values[i] != 0)
            return false;
    return true;
}

static bool is_adjacent(const compiler *c) {
    return c->stencil->adjacent_dim && !c->strip_axes;
}

/* Whether the steps in hand are for this orbit. */
static bool is_in_hand(const compiler *c, const htlr_orbit *orbit) {
    return htlr_strip_axes(&c->extent, orbit->offset) == c->strip_axes;
}

/* The rows from `first` to `end` of one orbit, from row `to` of the step's input on. */
static void add_gather(compiler *c, int64_t number, int first, int end, int to) {
    const htlr_orbit *orbit = &c->stencil->orbits[number];
    const int axes = __builtin_popcount(orbit->axes), rows = end - first;
    c->gathers[c->gather_count++] = (htlr_gather){(int32_t)number, first, rows, to};
    c->stencil->flops[c->strip_axes] += (rows << axes) * (is_adjacent(c) ? axes > 0 : axes);
    for (int h = 0; h < 1 << axes; h++)
        for (int j = first; j < end; j++) {
            const int row = to + orbit->slots[h] * rows + j - first;
            c->parities[row] = fed_parity(c->fold, orbit, j, h);
            c->values[row] =
                c->columns[number] + j * row_values(c, number) + (int64_t)h * c->planes * c->widest;
        }
    c->rows += rows << axes;
}

/* The same, at the end of the step, and without unused rows at either end. */
static htlr_status append_gather(compiler *c, int64_t number, int first, int end) {
    while (first < end && is_unused(c, number, first))
        first++;
    while (first < end && is_unused(c, number, end - 1))
        end--;
    const int rows = (end - first) << __builtin_popcount(c->stencil->orbits[number].axes);
    if (c->rows + rows > c->stencil->step_rows)
        HTLR_TRY(finish_step(c));
    if (rows)
        add_gather(c, number, first, end, c->rows);
    return HTLR_OK;
}

static int find_adjacent_dim(const compiler *c, int dim) {
    const htlr_orbit *orbits = c->stencil->orbits;
    int count = 0;
    for (const htlr_orbit *orbit = orbits; orbit < orbits + c->stencil->orbit_count; orbit++) {
        for (int axis = 0; is_in_hand(c, orbit) && axis < HTLR_AXES; axis++)
            if (orbit->offset.at[axis] != (orbit->axes >> axis & 1))
                return 0;
        count += is_in_hand(c, orbit);
    }
    return dim > 1 && count == 1 << dim ? dim : 0;
}

/* Returns the number of neighbours. */
static int64_t assign_slots(const compiler *c) {
    const htlr_stencil *stencil = c->stencil;
    int64_t neighbours = 0;
    for (htlr_orbit *orbit = stencil->orbits; orbit < stencil->orbits + stencil->orbit_count;
         orbit++)
        for (int h = 0; is_in_hand(c, orbit) && h < 1 << __builtin_popcount(orbit->axes);
             h++, neighbours++) {
            int digits = 0;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                digits = 3 * digits + (int)(orbit->axes >> axis & 1) +
                         (int)(htlr_spread_bits(h, orbit->axes) >> axis & 1);
            orbit->slots[h] = is_adjacent(c) ? digits : h;
        }
    return neighbours;
}

/* A small stencil is fastest when a step's input and columns share the first cache. A large one
 * cannot stay there anyway, and longer steps save it loads and stores of the sums. */
static int choose_step_rows(const compiler *c, int64_t neighbours) {
    const htlr_placement *placement = c->sampler.builder->placement;
    const int64_t column = (int64_t)sizeof(double) * c->widest * c->planes;
    const int64_t input = (int64_t)sizeof(double) * 2 * HTLR_LANES;
    if (neighbours * c->fold->rows * column > placement->l2_bytes / 4)
        return LONG_STEP;
    return (int)htlr_min(htlr_max(placement->l1_bytes * 3 / 5 / (input + column), SHORT_STEP),
                         LONG_STEP);
}

/* A step takes the same few rows of every orbit, so that each source row is fetched once. */
static htlr_status deal_into_steps(compiler *c) {
    htlr_stencil *stencil = c->stencil;
    if (!c->strip_axes)
        stencil->adjacent_dim = find_adjacent_dim(c, c->scheme->tree.grid.dim);
    const int64_t neighbours = htlr_max(assign_slots(c), 1);
    if (!c->strip_axes)
        stencil->step_rows = choose_step_rows(c, neighbours);
    const int64_t most =
        htlr_max(stencil->step_rows / neighbours, is_adjacent(c) ? FEWEST_ROWS : HTLR_PANEL);
    const int chunk = (int)htlr_ceil_div(c->fold->rows, htlr_ceil_div(c->fold->rows, most));
    for (int first = 0; first < c->fold->rows; first += chunk) {
        const int end = (int)htlr_min(first + chunk, c->fold->rows);
        for (int64_t orbit = 0; orbit < stencil->orbit_count; orbit++)
            if (is_in_hand(c, &stencil->orbits[orbit]) && is_adjacent(c))
                add_gather(c, orbit, first, end, 0);
            else if (is_in_hand(c, &stencil->orbits[orbit]))
                HTLR_TRY(append_gather(c, orbit, first, end));
        HTLR_TRY(finish_step(c));
    }
    return HTLR_OK;
}

static htlr_status compile_component(compiler *c, htlr_block_shape shape) {
    const htlr_scheme *scheme = c->scheme;
    const htlr_level *blocks = &scheme->levels[c->level];
    for (int plane = 0; plane < c->planes; plane++)
        c->kernel_planes[plane] =
            htlr_plane_between(shape, plane, c->component * shape.reals).plane;
    c->stencil->orbit_count = 0;
    for (const htlr_interaction *interaction = blocks->interactions;
         interaction < blocks->interactions + blocks->interaction_count; interaction++) {
        if (!leads_orbit(scheme, c->level, interaction))
            continue;
        if (htlr_is_leaf_level(scheme, c->level))
            HTLR_TRY(fill_dense(c, interaction->offset));
        else
            fill_cores(c, interaction->offset);
        HTLR_TRY(add_orbit(c, interaction->offset));
    }
    for (c->strip_axes = 0; c->strip_axes < 1 << HTLR_AXES; c->strip_axes++)
        HTLR_TRY(deal_into_steps(c));
    return HTLR_OK;
}

htlr_status htlr_stencil_compile(htlr_builder *builder, const htlr_scheme *scheme, int level,
                                 const htlr_fold *fold, bool transposed, htlr_arena *arena,
                                 htlr_stencil *stencil) {
    const htlr_block_shape shape = transposed ? htlr_transposed(scheme->shape) : scheme->shape;
    const int64_t rows = fold->rows, size = htlr_member_rows(scheme, level);
    *stencil =
        (htlr_stencil){.orbits = HTLR_TAKE(arena, scheme->levels[level].near_count, htlr_orbit)};
    compiler c = {.scheme = scheme,
                  .level = level,
                  .fold = fold,
                  .transposed = transposed,
                  .extent = htlr_find_extent(scheme, level),
                  .keep = arena,
                  .stencil = stencil,
                  .planes = htlr_outputs(shape),
                  .sampler = htlr_sampler_for(builder)};
    for (int parity = 0; parity < HTLR_MAX_ORBIT; parity++)
        c.widest = (int)htlr_max(c.widest, fold->first[parity + 1] - fold->first[parity]);
    htlr_arena *scratch = &c.sampler.arena;
    c.matrix = HTLR_TAKE(scratch, c.planes * rows * rows, double);
    c.spare = HTLR_TAKE(scratch, rows * rows, double);
    c.core = HTLR_TAKE(scratch, size * size, double);
    c.gathers = HTLR_TAKE(scratch, LONG_STEP, htlr_gather);
    c.parities = HTLR_TAKE(scratch, LONG_STEP, int);
    c.values = HTLR_TAKE(scratch, LONG_STEP, const double *);
    c.selection = HTLR_TAKE(scratch, LONG_STEP, htlr_column);
    c.columns = HTLR_TAKE(scratch, scheme->levels[level].near_count, double *);
    const bool ready = arena->status == HTLR_OK && scratch->status == HTLR_OK;
    htlr_status status = ready ? HTLR_OK : HTLR_ERROR_MEMORY;
    for (; status == HTLR_OK && c.component < shape.columns; c.component++)
        status = compile_component(&c, shape);
    htlr_arena_release(&c.builder.arena);
    htlr_sampler_release(&c.sampler, builder);
    return status;
}
