#include "blocks/blended/series.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "blocks/blended/density.h"
#include "measure/budget.h"
#include "pack/transfer.h"
#include "tensor/lapack.h"

/* ---- The series of a level ---- */

/* In orthonormal polynomials, by rising degree, most of a small term can be trimmed. Their
 * recurrence is not stable up to the degree of a long side. */
static htlr_status rotate_leaves(const htlr_tree *tree, htlr_arena *arena, htlr_blender *blender) {
    enum { LONGEST = 16 };
    const htlr_region leaf = htlr_region_of(tree->sides[tree->levels - 1]);
    const int64_t size = htlr_region_size(&leaf);
    const double *values[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        if (leaf.upper[axis] > LONGEST)
            return HTLR_OK;
        values[axis] = htlr_polynomial_values(arena, leaf.upper[axis], (int)leaf.upper[axis]);
    }
    double *next = HTLR_TAKE(arena, size * size, double);
    blender->rotation = next;
    HTLR_TRY(arena->status);
    for (int64_t i = 0; i < size * HTLR_AXES * LONGEST; i++) {
        const htlr_index degrees = htlr_region_index(&leaf, i % size);
        if (degrees.at[0] + degrees.at[1] + degrees.at[2] != i / size)
            continue;
        htlr_index cell = {{0}};
        do {
            *next = 1;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                *next *= values[axis][degrees.at[axis] * leaf.upper[axis] + cell.at[axis]];
            next++;
        } while (htlr_region_advance(&leaf, &cell));
    }
    return HTLR_OK;
}

static bool is_kept(const htlr_assembler *m, const htlr_interaction *interaction) {
    return interaction->kind == (m->dense ? HTLR_NEAR : HTLR_FAR) &&
           !(m->scheme->symmetric && htlr_is_positive(interaction->offset));
}

static double squared_length(const htlr_assembler *m, htlr_index offset) {
    const htlr_tree *tree = &m->scheme->tree;
    double square = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        square +=
            pow((double)(offset.at[axis] * tree->sides[m->level][axis]) * tree->grid.step[axis], 2);
    return square;
}

static htlr_index nearest_offset(const htlr_assembler *m) {
    const htlr_level *level = &m->scheme->levels[m->level];
    htlr_index nearest = {{0}};
    double least = INFINITY;
    for (const htlr_interaction *i = level->interactions;
         i < level->interactions + level->interaction_count; i++)
        if (is_kept(m, i) && squared_length(m, i->offset) < least) {
            nearest = i->offset;
            least = squared_length(m, nearest);
        }
    return nearest;
}

/* Bit k of `outline`: along axis k, the target or the source is the last cluster, and is clipped.
 */
static htlr_region targets_of(const htlr_assembler *m, htlr_index offset, unsigned outline) {
    const htlr_tree *tree = &m->scheme->tree;
    htlr_region targets = htlr_targets_at(m->scheme, m->level, offset);
    for (int axis = 0; axis < HTLR_AXES && htlr_region_size(&targets); axis++) {
        const int64_t whole =
            targets.upper[axis] - (tree->grid.cells[axis] % tree->sides[m->level][axis] != 0);
        *(outline >> axis & 1 ? &targets.lower[axis] : &targets.upper[axis]) = whole;
    }
    return targets;
}

/* The kernel changes less over a part of the box, so its terms there are fewer and smaller. A part
 * keeps blocks enough to outweigh the terms in memory and in the search, and whole packs. */
static htlr_index sides_of_parts(const htlr_assembler *m) {
    enum { FEWEST_BLOCKS = 256, MOST_SERIES = 3000 };
    const htlr_level *level = &m->scheme->levels[m->level];
    const double fewest = fmax(FEWEST_BLOCKS, 0.5 * m->size * m->size);
    double blocks = (double)htlr_region_size(&m->existing);
    htlr_index sides = {{m->existing.upper[0], m->existing.upper[1], m->existing.upper[2]}};
    for (int64_t series = m->dense ? level->near_count : level->far_count;
         2 * series <= MOST_SERIES && blocks >= 2 * fewest; series *= 2) {
        int longest = 0;
        for (int axis = 1; axis < HTLR_AXES; axis++)
            longest = sides.at[axis] > sides.at[longest] ? axis : longest;
        const int64_t unit = m->children.upper[longest] * (longest == 2 ? HTLR_LANES : 1);
        sides.at[longest] = htlr_ceil_div(sides.at[longest], 2 * unit) * unit;
        blocks /= 2;
    }
    return sides;
}

static htlr_status add_series(htlr_series series, htlr_index sides, htlr_arena *arena,
                              htlr_blender *blender) {
    const htlr_region targets = series.targets;
    htlr_region parts;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        parts.lower[axis] = targets.lower[axis] / sides.at[axis];
        parts.upper[axis] = htlr_ceil_div(targets.upper[axis], sides.at[axis]);
    }
    const int64_t count = htlr_region_size(&parts);
    htlr_series *list =
        htlr_arena_grow(arena, blender->series, blender->count + count, sizeof series);
    if (!list)
        return HTLR_ERROR_MEMORY;
    blender->series = list;
    for (int64_t i = 0; i < count; i++) {
        const htlr_index part = htlr_region_index(&parts, i);
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            series.targets.lower[axis] =
                htlr_max(targets.lower[axis], part.at[axis] * sides.at[axis]);
            series.targets.upper[axis] =
                htlr_min(targets.upper[axis], (part.at[axis] + 1) * sides.at[axis]);
        }
        list[blender->count++] = series;
    }
    return HTLR_OK;
}

htlr_status htlr_blender_prepare(const htlr_builder *builder, const htlr_scheme *scheme,
                                 int stage_level, htlr_arena *arena, htlr_blender *blender) {
    *blender = (htlr_blender){.assembler = htlr_assembler_for(scheme, stage_level)};
    htlr_assembler *m = &blender->assembler;
    const htlr_level *level = &scheme->levels[m->level];
    const htlr_index nearest = nearest_offset(m), opposite = htlr_negated(nearest),
                     sides = sides_of_parts(m);
    const htlr_extent extent = htlr_find_extent(scheme, stage_level);
    memcpy(blender->reach, extent.reach, sizeof extent.reach);
    HTLR_TRY(htlr_assembler_prepare(builder, m, arena));
    for (int64_t i = 0; i < level->interaction_count << HTLR_AXES; i++) {
        const htlr_interaction *interaction = &level->interactions[i >> HTLR_AXES];
        const htlr_series series = {.interaction = interaction,
                                    .targets =
                                        targets_of(m, interaction->offset, i % (1 << HTLR_AXES)),
                                    .watches = htlr_same_index(interaction->offset, nearest) ||
                                               htlr_same_index(interaction->offset, opposite)};
        if (is_kept(m, interaction) && htlr_region_size(&series.targets))
            HTLR_TRY(add_series(series, sides, arena, blender));
    }
    return m->dense ? rotate_leaves(&scheme->tree, arena, blender) : HTLR_OK;
}

bool htlr_series_is_near(const htlr_blender *blender, const htlr_series *series,
                         const htlr_region *clusters, const int64_t reach[HTLR_AXES]) {
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t children = blender->assembler.children.upper[axis];
        if (series->targets.lower[axis] >= (clusters->upper[axis] + reach[axis]) * children ||
            series->targets.upper[axis] <= (clusters->lower[axis] - reach[axis]) * children)
            return false;
    }
    return htlr_region_size(clusters) > 0;
}

/* A block that stands for its transpose too is needed at both of its ends. */
static htlr_region clusters_of(const htlr_blender *blender, const htlr_series *series,
                               const htlr_pairing *pairing, const htlr_region *owned) {
    const htlr_assembler *m = &blender->assembler;
    const htlr_region others = htlr_region_moved(owned, htlr_negated(pairing->offset));
    const htlr_region needed = m->scheme->symmetric ? htlr_region_hull(owned, &others) : *owned;
    htlr_region clusters;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t child = pairing->target.at[axis], children = m->children.upper[axis];
        clusters.lower[axis] = htlr_ceil_div(series->targets.lower[axis] - child, children);
        clusters.upper[axis] = htlr_ceil_div(series->targets.upper[axis] - child, children);
    }
    return htlr_region_intersect(&clusters, &needed);
}

htlr_placings htlr_place_series(const htlr_blender *blender, const htlr_series *series,
                                const htlr_region *owned) {
    const htlr_assembler *m = &blender->assembler;
    htlr_placings all = {0};
    for (int64_t i = 0; i < htlr_region_size(&m->children); i++) {
        htlr_pairing *p = &all.pairings[all.count];
        if (!htlr_pairing_for(m, series->interaction, htlr_region_index(&m->children, i), p))
            continue;
        all.clusters[all.count] = clusters_of(blender, series, p, owned);
        const int64_t blocks = htlr_region_size(&all.clusters[all.count]);
        all.blocks += blocks;
        all.count += blocks > 0;
    }
    return all;
}

htlr_status htlr_finish_matrices(const htlr_blender *blender, const htlr_series *series,
                                 htlr_sampler *sampler, int count, int size, double *values) {
    const htlr_scheme *scheme = blender->assembler.scheme;
    const int64_t entries = (int64_t)size * size;
    double *half = htlr_sampler_scratch(sampler, HTLR_FOR_STEP, entries);
    if (!half)
        return HTLR_ERROR_MEMORY;
    for (int i = 0; i < count * htlr_planes(scheme->shape); i++, values += entries) {
        if (blender->rotation) {
            htlr_gemm(false, false, size, size, size, blender->rotation, values, half);
            htlr_gemm(false, true, size, size, size, half, blender->rotation, values);
        }
        if (scheme->symmetric && htlr_is_zero(series->interaction->offset))
            htlr_keep_lower_half(size, values);
    }
    return HTLR_OK;
}

htlr_status htlr_keep_block(const htlr_blender *blender, const htlr_series *series,
                            htlr_sampler *sampler, htlr_block *block, htlr_arena *arena,
                            htlr_terms **terms, double *weight) {
    const int planes = htlr_planes(sampler->builder->shape);
    const int64_t entries = (int64_t)planes * block->size * block->size;
    const double unit = sqrt(htlr_block_budget(&blender->assembler, series->interaction));
    double mass = 0;
    HTLR_TRY(htlr_finish_matrices(blender, series, sampler, 1, block->size, block->values));
    for (int64_t i = 0; i < entries; i++)
        mass += (block->values[i] / unit) * (block->values[i] / unit);
    *weight = sqrt(mass);
    for (int64_t i = 0; mass > 0 && i < entries; i++)
        block->values[i] /= unit * *weight;
    const htlr_raw_terms raw = {1, planes, block->size, block->values, &mass, unit};
    return htlr_trim_terms(&raw, arena, terms, NULL);
}

/* ---- Probes ---- */

enum { MOST_COVERED = 512, SPARE = 6 };

/* A recipe's numbers are the pairs of htlr_sample_pairs, a scale for each, and then the terms'. */
static double *scales_of(htlr_recipe *recipe) {
    return recipe->numbers + (int64_t)2 * HTLR_AXES * recipe->probes;
}

double *htlr_recipe_trimmed(htlr_recipe *recipe) {
    return scales_of(recipe) + recipe->probes;
}

double *htlr_recipe_projector(htlr_recipe *recipe) {
    return htlr_recipe_trimmed(recipe) + HTLR_MAX_RANK;
}

static int64_t recipe_bytes(int64_t probes, int rank, int planes) {
    return (int64_t)(sizeof(htlr_recipe) +
                     ((2 * HTLR_AXES + 1 + rank * planes) * probes + HTLR_MAX_RANK) *
                         sizeof(double));
}

void htlr_recipe_cut(htlr_recipe *recipe, int rank) {
    recipe->rank = rank;
    recipe->bytes = recipe_bytes(recipe->probes, rank, recipe->planes);
}

/* One block of a series, which stands for all. */
typedef struct prober {
    htlr_density density;
    htlr_index corner; /* of its target */
    int64_t sizes[2];
    uint64_t seed, counter;
    int even, close;    /* how many probes are spread evenly, and by the density */
    int adjacent, axis; /* and how many are the pairs of neighbours along this axis */
} prober;

static int64_t draw(prober *p, int64_t count) {
    const double fraction = htlr_random_uniform(p->seed, p->counter++);
    return (int64_t)(fraction * (double)count);
}

static void set_probe(const prober *p, const htlr_index cells[2], int number, htlr_recipe *recipe) {
    for (int64_t end = 0; end < 2; end++)
        for (int axis = 0; axis < HTLR_AXES; axis++)
            recipe->numbers[(end * HTLR_AXES + axis) * recipe->probes + number] =
                (double)(cells[end].at[axis] - p->corner.at[axis]);
    int64_t steps = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        steps += (axis == p->axis ? 1 : 2) * llabs(cells[0].at[axis] - cells[1].at[axis]);
    const double density = (p->adjacent && steps == 1) +
                           p->even / ((double)p->sizes[0] * (double)p->sizes[1]) +
                           (p->close ? p->close * htlr_density_at(&p->density, cells) : 0);
    scales_of(recipe)[number] = 1 / density;
}

static void spread_closely(const prober *p, htlr_recipe *recipe) {
    htlr_index pairs[2 * HTLR_MAX_RANK + SPARE][2];
    htlr_density_draw(&p->density, ~p->seed, p->close, pairs);
    for (int i = 0; i < p->close; i++)
        set_probe(p, pairs[i], p->even + i, recipe);
}

/* Within a leaf, a narrow feature may reach no farther than the next cell. */
static void pair_neighbours(const prober *p, htlr_recipe *recipe) {
    htlr_region firsts = p->density.ends[0];
    firsts.upper[p->axis]--;
    for (int i = 0; i < p->adjacent; i++) {
        htlr_index cells[2];
        cells[0] = cells[1] = htlr_region_index(&firsts, i / 2);
        cells[i % 2].at[p->axis]++;
        set_probe(p, cells, p->even + p->close + i, recipe);
    }
}

/* The first probes take each of `covered` stretches of the target's cells in turn, and of the
 * source's. */
static void spread_evenly(prober *p, int covered, htlr_recipe *recipe) {
    for (int i = 0; i < p->even; i++) {
        htlr_index cells[2];
        do
            for (int end = 0; end < 2; end++) {
                const int64_t size = p->sizes[end],
                              stretch = htlr_ceil_div(size, htlr_max(covered, 1));
                const int64_t place = i < 2 * covered && i % 2 == end
                                          ? (i / 2 * stretch + draw(p, stretch)) % size
                                          : draw(p, size);
                cells[end] = htlr_region_index(&p->density.ends[end], place);
            }
        while (htlr_same_index(cells[0], cells[1]));
        set_probe(p, cells, i, recipe);
    }
}

static htlr_index corner_of(const htlr_assembler *m, htlr_index cluster) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        cluster.at[axis] *= m->scheme->tree.sides[m->level][axis];
    return cluster;
}

htlr_status htlr_choose_probes(const htlr_blender *blender, const htlr_series *series, int rank,
                               const htlr_index *model, htlr_sampler *sampler, htlr_arena *arena,
                               htlr_recipe **result) {
    const htlr_assembler *m = &blender->assembler;
    const htlr_index target = model ? *model : htlr_region_index(&series->targets, 0),
                     offset = series->interaction->offset;
    prober p = {.corner = corner_of(m, target),
                .seed = htlr_random_bits(series - blender->series, rank)};
    HTLR_TRY(htlr_density_make(m, series->interaction, target, model != NULL, sampler, arena,
                               &p.density));
    for (int end = 0; end < 2; end++)
        p.sizes[end] = htlr_region_size(&p.density.ends[end]);
    const htlr_region *cells = &p.density.ends[0];
    for (int axis = 1; axis < HTLR_AXES; axis++)
        p.axis = htlr_region_side(cells, axis) >= htlr_region_side(cells, p.axis) ? axis : p.axis;
    int covered = 0;
    if (series->watches && m->dense && htlr_is_zero(offset))
        p.adjacent =
            2 * (int)(p.sizes[0] - p.sizes[0] / htlr_max(htlr_region_side(cells, p.axis), 1));
    else if (series->watches)
        covered = (int)htlr_min(htlr_max(p.sizes[0], p.sizes[1]), MOST_COVERED);
    /* A single cell has no entry with itself. */
    if (!htlr_is_zero(offset) || p.sizes[0] > 1) {
        p.even = (int)htlr_max(2 * rank + SPARE, 2 * covered);
        p.close = p.density.total > 0 ? 2 * rank + SPARE : 0;
    }
    const int probes = p.even + p.close + p.adjacent, planes = htlr_planes(m->scheme->shape);
    htlr_recipe *recipe = *result = htlr_arena_take(arena, recipe_bytes(probes, rank, planes), 1);
    if (!recipe)
        return HTLR_ERROR_MEMORY;
    *recipe = (htlr_recipe){.probes = probes, .planes = planes};

    spread_evenly(&p, covered, recipe);
    pair_neighbours(&p, recipe);
    if (p.close)
        spread_closely(&p, recipe);
    const double budget = htlr_block_budget(m, series->interaction);
    for (int i = 0; i < probes; i++)
        scales_of(recipe)[i] = sqrt(scales_of(recipe)[i] / budget);
    return HTLR_OK;
}

htlr_status htlr_read_probes(const htlr_blender *blender, htlr_recipe *recipe,
                             htlr_sampler *sampler, int count, const htlr_index *targets) {
    htlr_index *corners =
        (htlr_index *)htlr_sampler_scratch(sampler, HTLR_FOR_STEP, (int64_t)count * HTLR_AXES);
    if (!corners)
        return HTLR_ERROR_MEMORY;
    for (int i = 0; i < count; i++)
        corners[i] = corner_of(&blender->assembler, targets[i]);
    HTLR_TRY(htlr_sample_pairs(sampler, count, corners, recipe->probes, recipe->numbers));
    const double *scales = scales_of(recipe);
    double *value = sampler->tensor.values;
    for (int block = 0; block < count; block++)
        for (int i = 0; i < recipe->probes; i++)
            for (int plane = 0; plane < recipe->planes; plane++)
                *value++ *= scales[i];
    return HTLR_OK;
}

/* The fit hides a part rank / probes of the residual, and its weights are off by as much. */
double htlr_misfit_factor(const htlr_recipe *recipe, int rank) {
    return rank ? pow((double)recipe->probes / (recipe->probes - rank), 2) : 1;
}

htlr_status htlr_weigh(const htlr_blender *blender, htlr_recipe *recipe, htlr_sampler *sampler,
                       htlr_weighing *weighing) {
    const int count = weighing->count, rank = recipe->rank,
              length = recipe->probes * recipe->planes;
    const double *projector = htlr_recipe_projector(recipe), *trimmed = htlr_recipe_trimmed(recipe);
    HTLR_TRY(htlr_read_probes(blender, recipe, sampler, count, weighing->targets));
    const double *probes = sampler->tensor.values, factor = htlr_misfit_factor(recipe, rank);
    double *fitted = htlr_sampler_scratch(sampler, HTLR_FOR_STEP, (int64_t)count * length + 1);
    if (!fitted)
        return HTLR_ERROR_MEMORY;
    if (rank && count) {
        htlr_gemm(false, true, count, rank, length, probes, projector, weighing->weights);
        htlr_gemm(false, false, count, length, rank, weighing->weights, projector, fitted);
    } else {
        memset(fitted, 0, sizeof *fitted * count * length);
    }
    for (int64_t block = 0; block < count; block++, probes += length, fitted += length) {
        double *weights = weighing->weights + block * rank, misfit = 0, error = 0;
        int terms = rank;
#pragma omp simd reduction(+ : misfit)
        for (int i = 0; i < length; i++)
            misfit += (probes[i] - fitted[i]) * (probes[i] - fitted[i]);
        for (; terms && error + weights[terms - 1] * weights[terms - 1] <= HTLR_TAIL_SHARE;
             terms--) {
            error += weights[terms - 1] * weights[terms - 1];
            weights[terms - 1] = 0;
        }
        for (int s = 0; s < terms; s++)
            error += weights[s] * weights[s] * trimmed[s];
        weighing->terms[block] = terms;
        weighing->errors[block] = error + factor * misfit;
    }
    return HTLR_OK;
}
