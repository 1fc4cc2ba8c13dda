#include "blocks/blended/terms.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "blocks/blended/low_rank.h"
#include "measure/budget.h"

enum { SQUARE = HTLR_GROUP * HTLR_GROUP };

/* Squares are numbered [term][plane][row][column]. */
typedef struct trimming {
    const htlr_raw_terms *raw;
    const double *values, *scales; /* the raw ones and NULL, or as htlr_low_rank has them */
    int64_t second;                /* the group at which V starts */
    double *lost;                  /* by term */
    int64_t groups, count;
    double *costs; /* of leaving each out */
    /* Of those that are kept, and zero for the others; `group` marks them. */
    htlr_instruction *steps;
    int64_t kept, places;
} trimming;

static void read_square(const trimming *t, int64_t number, double square[SQUARE]) {
    const int64_t size = t->raw->size, row = number / t->groups % t->groups * HTLR_GROUP;
    const int64_t column = number % t->groups * HTLR_GROUP;
    const double *values = t->values + number / (t->groups * t->groups) * size * size;
    for (int64_t i = 0; i < HTLR_GROUP; i++)
        for (int64_t k = 0; k < HTLR_GROUP; k++)
            square[i * HTLR_GROUP + k] =
                row + i < size && column + k < size ? values[(row + i) * size + column + k] : 0;
}

static int64_t squares_in_term(const trimming *t) {
    return t->raw->planes * t->groups * t->groups;
}

static void weigh_squares(const trimming *t) {
    const int64_t size = t->raw->size;
    for (int64_t row = 0; row < size * t->raw->planes * t->raw->count; row++) {
        const double *values = t->values + row * size,
                     mass = t->raw->masses[row / size / t->raw->planes];
        double *costs = t->costs + (row / size * t->groups + row % size / HTLR_GROUP) * t->groups;
        const double *scales = t->scales ? t->scales + row / size * size : NULL;
        for (int64_t k = 0; k < size; k++)
            costs[k / HTLR_GROUP] += mass * values[k] * values[k] * (scales ? scales[k] : 1);
    }
}

/* The cost below which all squares together cost at most `budget`. There are too many to sort, so
 * they are counted in bins of a quarter of an octave. */
static double threshold_for(const trimming *t, double budget) {
    enum { STEPS = 4, OCTAVES = 24, BINS = STEPS * OCTAVES };
    const double least = ldexp(budget, -OCTAVES);
    double sums[BINS + 1] = {0};
    for (int64_t i = 0; i < t->count; i++)
        if (t->costs[i] < budget)
            sums[t->costs[i] < least ? 0
                                     : 1 + htlr_min((int64_t)(STEPS * log2(t->costs[i] / least)),
                                                    BINS - 1)] += t->costs[i];
    int bin = 0;
    for (; bin <= BINS && sums[bin] <= budget; bin++)
        budget -= sums[bin];
    return bin ? least * exp2((double)(bin - 1) / STEPS) : 0;
}

/* The squares and the weights have half each of the share for rounding. */
static htlr_status choose_squares(trimming *t, double budget, htlr_arena *arena) {
    t->costs = HTLR_TAKE(arena, t->count, double);
    t->steps = HTLR_TAKE(arena, t->count, htlr_instruction);
    if (!t->costs || !t->steps || !t->lost)
        return HTLR_ERROR_MEMORY;
    weigh_squares(t);
    const double threshold = threshold_for(t, budget);
    const double single = threshold_for(t, HTLR_FLOAT_SHARE / 2 / HTLR_FLOAT_ENERGY);
    for (int64_t term = 0, i = 0; term < t->raw->count; term++)
        for (const int64_t end = i + squares_in_term(t); i < end; i++)
            if (t->costs[i] >= threshold && t->costs[i] > 0) {
                t->kept++;
                t->steps[i] =
                    (htlr_instruction){.square = {1, t->costs[i] < single, (uint32_t)t->places}};
                t->places += 2 - t->steps[i].square.single;
            } else if (t->costs[i] > 0) {
                t->lost[term] += t->costs[i] / t->raw->masses[term];
            }
    return HTLR_OK;
}

/* The same for the terms as products. It keeps no square if a rank is too high. */
static htlr_status choose_factors(trimming *t, htlr_arena *arena) {
    const htlr_raw_terms *raw = t->raw;
    const int64_t size = raw->size, matrices = (int64_t)raw->count * raw->planes;
    double *factors = HTLR_TAKE(arena, matrices * size * size, double),
           *scales = HTLR_TAKE(arena, matrices * size, double);
    double budget = HTLR_TRIMMING_SHARE;
    htlr_low_rank found = {.rank = HTLR_MAX_INNER / 2};
    if (!factors || !scales || !t->lost)
        return HTLR_ERROR_MEMORY;
    for (int64_t i = 0; i < matrices; i++) {
        const double mass = raw->masses[i / raw->planes];
        found.factors = factors + i * size * size;
        found.scales = scales + i * size;
        HTLR_TRY(htlr_find_low_rank(
            raw->size, raw->values + i * size * size,
            HTLR_FACTORING_SHARE * HTLR_TRIMMING_SHARE / (double)matrices / mass, &found));
        if (found.rank < 0)
            return HTLR_OK;
        t->lost[i / raw->planes] += found.lost;
        budget -= mass * found.lost;
    }
    t->values = factors;
    t->scales = scales;
    t->second = htlr_second_factor(raw->size) / HTLR_GROUP;
    return choose_squares(t, budget, arena);
}

static int count_doubles(const htlr_raw_terms *raw) {
    int count = raw->count;
    for (double spare = HTLR_FLOAT_SHARE / 2 / HTLR_FLOAT_ENERGY;
         count && raw->masses[count - 1] <= spare;)
        spare -= raw->masses[--count];
    return count;
}

/* Whether a factor has a square in this group of its columns. */
static bool uses_group(const trimming *t, const htlr_instruction *factor, int64_t group) {
    for (int64_t row = 0; row < t->groups; row++)
        if (factor[row * t->groups + group].square.group)
            return true;
    return false;
}

/* Program `number` is as htlr_terms_program has it. A transposed factor writes all that the other
 * one reads. Returns the number of steps, and only that if `program` is NULL. */
static int64_t write_program(const trimming *t, int number, htlr_instruction *program) {
    const int64_t plane = number / 4, factor = number / 2 % 2, transposed = number % 2;
    const int64_t along = transposed ? t->groups : 1, across = transposed ? 1 : t->groups;
    const int64_t sides[] = {t->groups, t->second ? t->second : factor ? 0 : t->groups};
    int64_t length = 0;
    for (int term = 0; term < t->raw->count; term++)
        for (int64_t out = 0; out < sides[transposed]; out++) {
            const htlr_instruction *matrix =
                t->steps + term * squares_in_term(t) + plane * t->groups * t->groups;
            const htlr_instruction *line = matrix + factor * t->second + out * across;
            int64_t squares = 0;
            for (int64_t in = 0; in < sides[!transposed]; in++) {
                squares += line[in * along].square.group;
                if (program && line[in * along].square.group) {
                    program[length + squares] = line[in * along];
                    program[length + squares].square.group = (uint32_t)in;
                }
            }
            if (!squares &&
                !(t->second && transposed && uses_group(t, matrix + !factor * t->second, out)))
                continue;
            if (program)
                program[length] =
                    (htlr_instruction){.run = {(uint32_t)out, (uint32_t)squares, (uint32_t)term}};
            length += 1 + squares;
        }
    if (program)
        program[length] = (htlr_instruction){.run.term = HTLR_NO_TERM};
    return length + 1;
}

static void write_squares(const trimming *t, htlr_terms *terms) {
    float *values = (float *)((char *)terms + terms->values);

    for (int64_t i = 0; i < t->count; i++) {
        const htlr_instruction step = t->steps[i];
        float *to = values + (int64_t)step.square.place * SQUARE;
        double square[SQUARE];
        if (!step.square.group)
            continue;
        terms->table[i / squares_in_term(t) + 1] += SQUARE;
        read_square(t, i, square);
        for (int k = 0; step.square.single && k < SQUARE; k++)
            to[k] = (float)square[k];
        if (!step.square.single)
            memcpy(to, square, sizeof square);
    }
    for (int term = 0; term < terms->count; term++)
        terms->table[term + 1] += terms->table[term];
}

static htlr_terms *write_terms(const trimming *t, htlr_arena *arena) {
    const htlr_raw_terms *raw = t->raw;
    const int64_t line = SQUARE * sizeof(float);
    const int64_t head =
        (int64_t)(sizeof(htlr_terms) + (raw->count + 1 + 4 * raw->planes) * sizeof(int64_t));
    int64_t at = head;
    for (int i = 0; i < 4 * raw->planes; i++)
        at += write_program(t, i, NULL) * (int64_t)sizeof(htlr_instruction);
    const int64_t values = htlr_ceil_div(at, line) * line, bytes = values + t->places * line;
    htlr_terms *terms = htlr_arena_take(arena, bytes, 1);
    if (!terms)
        return NULL;
    *terms = (htlr_terms){.bytes = bytes,
                          .count = raw->count,
                          .planes = raw->planes,
                          .factored = t->second > 0,
                          .doubles = count_doubles(raw),
                          .factor = raw->factor,
                          .values = values};
    at = head;
    for (int i = 0; i < 4 * raw->planes; i++) {
        terms->table[raw->count + 1 + i] = at;
        at += write_program(t, i, (htlr_instruction *)((char *)terms + at)) *
              (int64_t)sizeof(htlr_instruction);
    }
    write_squares(t, terms);
    return terms;
}

/* Two passes with a product between them are worth it if they save a fifth. */
static htlr_status trim(const htlr_raw_terms *raw, htlr_arena *scratch, htlr_arena *arena,
                        htlr_terms **terms, double *trimmed) {
    enum { FEWEST_SQUARES = 12 }; /* in a term, for factors to be tried */
    trimming plain = {
        .raw = raw, .values = raw->values, .groups = htlr_ceil_div(raw->size, HTLR_GROUP)};
    plain.count = raw->count * squares_in_term(&plain);
    trimming factored = plain;
    plain.lost = HTLR_TAKE(scratch, raw->count, double);
    factored.lost = HTLR_TAKE(scratch, raw->count, double);
    HTLR_TRY(choose_squares(&plain, HTLR_TRIMMING_SHARE, scratch));
    if (plain.kept > (int64_t)FEWEST_SQUARES * raw->count * raw->planes &&
        plain.groups > 2 * HTLR_GROUP)
        HTLR_TRY(choose_factors(&factored, scratch));
    const trimming *best = factored.kept && 5 * factored.kept < 4 * plain.kept ? &factored : &plain;
#pragma omp critical(htlr_blended)
    *terms = write_terms(best, arena);
    if (!*terms)
        return HTLR_ERROR_MEMORY;
    (*terms)->plain_entries = plain.kept * SQUARE;
    if (trimmed)
        memcpy(trimmed, best->lost, raw->count * sizeof *trimmed);
    return HTLR_OK;
}

htlr_status htlr_trim_terms(const htlr_raw_terms *raw, htlr_arena *arena, htlr_terms **terms,
                            double *trimmed) {
    htlr_arena scratch = {0};
    const htlr_status status = trim(raw, &scratch, arena, terms, trimmed);
    htlr_arena_release(&scratch);
    return status;
}
