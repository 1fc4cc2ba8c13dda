#include "blocks/blended/reduce.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "measure/budget.h"
#include "tensor/lapack.h"

enum { FIRST_RANK = 3, CORNERS = 1 << HTLR_AXES };

/* The block on which the probes of an earlier try failed, if there is one. */
typedef struct lesson {
    bool learnt;
    htlr_index target;
} lesson;

/* One try, with room for `most` terms. */
typedef struct search {
    const htlr_blender *blender;
    htlr_sampler *sampler;
    htlr_series *series;
    lesson *lesson;
    htlr_arena arena;
    htlr_loss loss;
    int most, rank, count;
    int64_t worthwhile; /* the most terms that beat blocks kept by themselves */
    int needed;         /* at least, where `most` was too few */
    htlr_recipe *recipe;
    htlr_index *candidates;
    double *weights;                  /* [term][candidate] */
    int chosen[HTLR_MAX_RANK], worst; /* candidates: the terms, and the one that they fit least */
    int extra, size;                  /* as in htlr_block */
    double *terms, masses[HTLR_MAX_RANK];
} search;

/* A smooth function is hardest to predict at the ends, so candidates crowd there. */
static htlr_index random_target(const search *s, int64_t number, bool crowded) {
    const htlr_region *targets = &s->series->targets;
    const uint64_t seed = htlr_random_bits(s->series - s->blender->series, 2 * s->most + crowded);
    htlr_index target;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const double even = htlr_random_uniform(~seed, number * HTLR_AXES + axis);
        const double at = crowded && number % 2 ? pow(sin(M_PI / 2 * even), 2) : even;
        const int64_t side = htlr_region_side(targets, axis);
        target.at[axis] = targets->lower[axis] + htlr_min((int64_t)(at * (double)side), side - 1);
    }
    return target;
}

static htlr_status choose_candidates(search *s) {
    const htlr_region *targets = &s->series->targets;
    const int64_t wanted = 4 * s->most + 8 * CORNERS, all = htlr_region_size(targets);
    s->count = (int)htlr_min(wanted, all);
    HTLR_TRY(htlr_choose_probes(s->blender, s->series, s->most,
                                s->lesson->learnt ? &s->lesson->target : NULL, s->sampler,
                                &s->arena, &s->recipe));
    s->candidates = HTLR_TAKE(&s->arena, s->count, htlr_index);
    s->weights = HTLR_TAKE(&s->arena, (int64_t)s->most * s->count, double);
    if (!s->candidates || !s->weights)
        return HTLR_ERROR_MEMORY;
    for (int i = 0; i < s->count; i++)
        s->candidates[i] = all <= wanted ? htlr_region_index(targets, i)
                           : i < CORNERS ? htlr_region_corner(targets, i)
                                         : random_target(s, i, true);
    return htlr_read_probes(s->blender, s->recipe, s->sampler, s->count, s->candidates);
}

/* The edge of a support moves through few entries of some blocks, which probes miss. */
static bool has_an_edge(const search *s) {
    const int64_t planes = s->recipe->planes, probes = (int64_t)s->count * s->recipe->probes;

    for (const double *entry = s->sampler->tensor.values;
         entry < s->sampler->tensor.values + probes * planes; entry += planes) {
        bool zero = true;
        for (int plane = 0; plane < planes; plane++)
            zero = zero && entry[plane] == 0;
        if (zero)
            return true;
    }
    return false;
}

/* Gram and Schmidt's method with pivots, on the candidates' probes. False if the room runs out. */
static bool choose_blocks(search *s) {
    const int64_t length = (int64_t)s->recipe->probes * s->recipe->planes;
    double *rows = s->sampler->tensor.values, *basis = htlr_recipe_projector(s->recipe);
    double whole = 0;
    for (s->rank = 0;; s->rank++) {
        const double factor = htlr_misfit_factor(s->recipe, s->rank);
        double *vector = basis + s->rank * length, largest = 0, mean = 0;
        int pivot = 0;
        for (int i = 0; i < s->count; i++) {
            const double energy =
                factor * htlr_inner_product(length, rows + i * length, rows + i * length);
            pivot = energy > largest ? i : pivot;
            largest = fmax(largest, energy);
            mean += energy / s->count;
        }
        const bool spans = largest <= 1 && mean <= HTLR_RANK_SHARE;
        whole = s->rank ? whole : mean;
        s->worst = pivot;
        /* Each term gains less than those before it. */
        if (!spans && s->rank == s->most)
            s->needed = (int)fmin(s->rank * log(whole) / log(fmax(whole * factor / mean, 1.001)),
                                  HTLR_MAX_RANK + 1);
        if (spans || s->rank == s->most)
            return spans;
        s->chosen[s->rank] = pivot;
        memcpy(vector, rows + pivot * length, length * sizeof *vector);
        for (const double *earlier = basis; earlier < vector; earlier += length)
            htlr_add_multiple(length, -htlr_inner_product(length, earlier, vector), earlier,
                              vector);
        htlr_scale(length, 1 / sqrt(htlr_inner_product(length, vector, vector)), vector);
        for (int i = 0; i < s->count; i++) {
            double *weight = &s->weights[s->rank * s->count + i];
            *weight = htlr_inner_product(length, vector, rows + i * length);
            htlr_add_multiple(length, -*weight, vector, rows + i * length);
        }
    }
}

static double unit_of(const search *s) {
    return sqrt(htlr_block_budget(&s->blender->assembler, s->series->interaction));
}

static int64_t term_entries(const search *s) {
    return (int64_t)s->recipe->planes * s->size * s->size;
}

/* The same combinations of the whole blocks as made the basis of their probes. All are sampled at
 * the same points, or their differences would be errors of interpolation. */
static htlr_status make_terms(search *s) {
    const htlr_assembler *m = &s->blender->assembler;
    const htlr_interaction *interaction = s->series->interaction;
    for (int j = 0; j < s->rank; j++) {
        const htlr_index target = s->candidates[s->chosen[j]];
        const double *weights = s->weights + s->chosen[j];
        htlr_block block = {.extra = s->extra};
        HTLR_TRY(htlr_make_block(m, s->sampler, interaction, target, &block));
        htlr_note_loss(m, interaction, target, block.lost, &s->loss);
        const bool again = j && block.extra > s->extra;
        s->extra = block.extra;
        s->size = block.size;
        const int64_t entries = term_entries(s);
        s->terms = htlr_arena_grow(&s->arena, s->terms, s->rank * entries, sizeof(double));
        if (!s->terms)
            return HTLR_ERROR_MEMORY;
        if (again) {
            j = -1;
            continue;
        }
        double *term = memcpy(s->terms + j * entries, block.values, entries * sizeof *term);
        htlr_scale(entries, 1 / unit_of(s), term);
        for (int64_t i = 0; i < j; i++)
            htlr_add_multiple(entries, -weights[i * s->count], s->terms + i * entries, term);
        htlr_scale(entries, 1 / weights[(int64_t)j * s->count], term);
    }
    return HTLR_OK;
}

/* rows = vectors times rows */
static htlr_status turn(search *s, const double *vectors, int64_t length, double *rows) {
    double *copy = htlr_sampler_scratch(s->sampler, HTLR_FOR_BLOCK, s->rank * length);
    if (!copy)
        return HTLR_ERROR_MEMORY;
    memcpy(copy, rows, s->rank * length * sizeof *rows);
    htlr_gemm(false, false, s->rank, (int)length, s->rank, vectors, copy, rows);
    return HTLR_OK;
}

/* To the singular vectors of the weights, which makes the later terms as small as they can be. A
 * term is trimmed to suit a large weight rather than its mean. */
static htlr_status order_terms(search *s) {
    const int64_t count = s->count;
    double *triangle = HTLR_TAKE(&s->arena, s->rank * count, double);
    double *vectors = HTLR_TAKE(&s->arena, (int64_t)s->rank * s->rank, double);
    if (!triangle || !vectors)
        return HTLR_ERROR_MEMORY;
    memcpy(triangle, s->weights, s->rank * count * sizeof *triangle);
    HTLR_TRY(htlr_compress_columns(s->rank, s->count, s->count, triangle));
    HTLR_TRY(htlr_left_singular(s->rank, s->count, triangle, s->masses, vectors));
    HTLR_TRY(turn(s, vectors, count, s->weights));
    for (int j = 0; j < s->rank; j++) {
        s->masses[j] *= s->masses[j] / s->count;
        for (int i = 0; i < count; i++)
            s->masses[j] = fmax(s->masses[j], pow(s->weights[j * count + i], 2) / 4);
    }
    HTLR_TRY(turn(s, vectors, (int64_t)s->recipe->probes * s->recipe->planes,
                  htlr_recipe_projector(s->recipe)));
    return turn(s, vectors, term_entries(s), s->terms);
}

/* What it would take to keep this block by itself. */
static htlr_status measure_block(search *s, htlr_block *block) {
    htlr_terms *alone = NULL;
    double weight = 0;
    HTLR_TRY(htlr_keep_block(s->blender, s->series, s->sampler, block, &s->arena, &alone, &weight));
    s->series->typical.bytes = (double)alone->bytes;
    s->series->typical.entries = (double)htlr_terms_entries(alone, 1);
    s->series->typical.plain_entries = (double)alone->plain_entries;
    s->series->typical.lost = block->lost;
    return HTLR_OK;
}

/* The blend that its probes show to be the worst. */
static int worst_blend(const htlr_weighing *w) {
    int worst = 0;
    for (int i = 1; i < w->count; i++)
        if (w->errors[i] <= HTLR_OUTLIER &&
            (w->errors[i] > w->errors[worst] || w->errors[worst] > HTLR_OUTLIER))
            worst = i;
    return worst;
}

/* The terms have unit energy by their probes. One with far more lies mostly between those. */
static bool probes_see_terms(const search *s) {
    const int64_t entries = term_entries(s);
    for (const double *term = s->terms; term < s->terms + s->rank * entries; term += entries)
        if (htlr_inner_product(entries, term, term) > HTLR_BLIND_PROBES)
            return false;
    return true;
}

/* Probes can miss what sets two blocks apart: where the kernel fades fast across a block, and
 * between leaves, where it need not be smooth. Those are also the cheapest to test. A block that
 * happens to be small, or to be a term, would prove nothing, so the worst comes first. */
static htlr_status test_terms(search *s, const htlr_weighing *w, bool *passed) {
    const htlr_assembler *m = &s->blender->assembler;
    const int tests = (int)htlr_min(m->dense ? 16 : 1, s->count), worst = worst_blend(w);
    htlr_block block = {.extra = s->extra, .settled = true};
    *passed = true;
    for (int test = 0; test < tests && *passed; test++) {
        const int i = (worst + test) % w->count;
        HTLR_TRY(htlr_make_block(m, s->sampler, s->series->interaction, w->targets[i], &block));
        s->size = block.size;
        const int64_t entries = term_entries(s);
        double *error = htlr_sampler_scratch(s->sampler, HTLR_FOR_STEP, entries);
        if (!error)
            return HTLR_ERROR_MEMORY;
        htlr_scale(entries, 1 / unit_of(s), memcpy(error, block.values, entries * sizeof *error));
        for (int j = 0; j < w->terms[i]; j++)
            htlr_add_multiple(entries, -w->weights[i * s->rank + j], s->terms + j * entries, error);
        const double energy = htlr_inner_product(entries, error, error);
        /* Without terms, a block's error is the block. */
        const bool seen =
            s->rank ? test || probes_see_terms(s) : energy <= HTLR_BLIND_PROBES * w->errors[i];
        *passed = seen && (energy <= HTLR_OUTLIER / 2 * fmax(w->errors[i], 1) ||
                           w->errors[i] > HTLR_OUTLIER);
        if (!*passed)
            *s->lesson = (lesson){true, w->targets[i]};
    }
    return measure_block(s, &block);
}

/* A stroke has the terms of its neediest block, and its blocks are neighbours. */
static void note_typical(const htlr_weighing *w, htlr_typical *typical) {
    double mean = 0, most = 0;
    typical->outliers = 0;
    for (int i = 0; i < w->count; i++) {
        typical->outliers += (w->errors[i] > HTLR_OUTLIER) / (double)w->count;
        mean += w->terms[i] / (double)w->count;
        most = fmax(most, w->terms[i]);
    }
    typical->terms = (mean + most) / 2;
}

static htlr_status keep_terms(search *s, const htlr_reduction *reduction) {
    const htlr_raw_terms raw = {s->rank,  s->recipe->planes, s->size,
                                s->terms, s->masses,         unit_of(s)};
    htlr_series *series = s->series;
    HTLR_TRY(htlr_finish_matrices(s->blender, series, s->sampler, s->rank, s->size, s->terms));
    HTLR_TRY(
        htlr_trim_terms(&raw, reduction->terms, &series->terms, htlr_recipe_trimmed(s->recipe)));
#pragma omp critical(htlr_blended)
    {
        series->recipe = htlr_arena_take(reduction->recipes, s->recipe->bytes, 1);
        s->loss.energy = 0;
        htlr_add_loss(&s->loss, reduction->loss);
    }
    if (!series->recipe)
        return HTLR_ERROR_MEMORY;
    memcpy(series->recipe, s->recipe, s->recipe->bytes);
    return HTLR_OK;
}

static htlr_status try_rank(search *s, const htlr_reduction *reduction) {
    HTLR_TRY(choose_candidates(s));
    const bool edge = has_an_edge(s), spans = !edge && choose_blocks(s);
    if (edge || s->rank > s->worthwhile)
        s->needed = HTLR_MAX_RANK + 1;
    if (!spans || s->needed)
        return HTLR_OK;
    htlr_weighing *w = HTLR_TAKE(&s->arena, 1, htlr_weighing);
    bool passed = false;
    if (!w)
        return HTLR_ERROR_MEMORY;
    htlr_recipe_cut(s->recipe, s->rank);
    HTLR_TRY(make_terms(s));
    if (s->rank)
        HTLR_TRY(order_terms(s));
    for (w->count = 0; w->count < HTLR_MAX_WEIGHED; w->count++)
        w->targets[w->count] =
            w->count ? random_target(s, w->count, false) : s->candidates[s->worst];
    HTLR_TRY(htlr_weigh(s->blender, s->recipe, s->sampler, w));
    note_typical(w, &s->series->typical);
    HTLR_TRY(test_terms(s, w, &passed));
    return passed ? keep_terms(s, reduction) : HTLR_OK;
}

static htlr_status give_up(search *s) {
    htlr_block block = {0};
    s->series->typical = (htlr_typical){.outliers = 1};
    HTLR_TRY(htlr_make_block(&s->blender->assembler, s->sampler, s->series->interaction,
                             random_target(s, 0, false), &block));
    return measure_block(s, &block);
}

htlr_status htlr_reduce_series(const htlr_blender *blender, htlr_sampler *sampler,
                               const htlr_reduction *reduction, htlr_series *series) {
    const int64_t groups = htlr_ceil_div(blender->assembler.size, HTLR_GROUP);
    const int64_t room =
        htlr_min(HTLR_MAX_RANK,
                 HTLR_MAX_SQUARES / (2 * groups * groups * htlr_planes(sampler->builder->shape)));
    const int64_t blocks = htlr_place_series(blender, series, &blender->assembler.existing).blocks;
    lesson learnt = {0};
    for (int most = FIRST_RANK; !series->terms;) {
        search s = {.blender = blender,
                    .sampler = sampler,
                    .series = series,
                    .lesson = &learnt,
                    .most = most,
                    .worthwhile = (blocks + 1) / 2};
        const htlr_status status = most <= room ? try_rank(&s, reduction) : give_up(&s);
        htlr_arena_release(&s.arena);
        if (status != HTLR_OK || most > room)
            return status;
        most = (int)htlr_max(most + 1 + most / 4, s.needed);
    }
    return HTLR_OK;
}
