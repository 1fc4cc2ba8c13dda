/* The three promises of a tolerance, on random problems.
 *
 *     test_sweep [FIRST_SEED [COUNT [periodic]]]
 *
 * A seed decides the problem, how many of the ranks take it, and the back end: the library's own
 * choice, and each one by name, take turns. A case that fails is described, and so is a single one.
 * With periodic axes K is made of the operator's exact entries, which tests/images checks.
 */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "blocks/choice.h"
#include "measure/random_trial.h"

enum { WHITE_VECTORS = 4, PATCH = 32, NORM_STEPS = 4, ERROR_STEPS = 7, MOST_BACKENDS = 8 };

/* Each error is measured over what is promised for it. */
enum { WHITE, SMOOTH, SPECTRAL, ON_PATCH, MEASURES };
static const char *const MEASURE_NAMES[] = {"white input", "smooth input", "2-norm", "patch"};

static uint64_t first_seed = 1;
static bool periodic;
#ifdef HTLR_SANITIZE
static int case_count = 9;
#else
static int case_count = 40;
#endif

typedef struct contest {
    uint64_t seed;
    const random_trial *problem;
    factors factors;
    MPI_Comm comm;
    htlr_operator *op;
    double complex *diagonal;
} contest;

/* Adds the squared norms of the error and of the product, both on `cells`. */
static void compare(const contest *c, const reference *k, const htlr_region *cells,
                    const double complex *x, double energies[2]) {
    const htlr_region grid = trial_cells(&c->problem->trial);
    double complex *got = whole_product(c->op, c->comm, HTLR_FORWARD, 1, x);
    double complex *expected = reference_product(k, HTLR_FORWARD, x);
    htlr_index cell = htlr_region_index(cells, 0);
    do {
        const int64_t i = htlr_region_place(&grid, cell);
        energies[0] += pow(vector_norm(1, &(double complex){got[i] - expected[i]}), 2);
        energies[1] += pow(vector_norm(1, &expected[i]), 2);
    } while (htlr_region_advance(cells, &cell));
    free(got);
    free(expected);
}

static double over(double error, double bound) {
    return error == 0 ? 0 : error / bound;
}

/* Up to a wavelength along each axis. */
static double complex *smooth_vector(const trial *t, uint64_t seed) {
    const htlr_region grid = trial_cells(t);
    double complex *x = calloc(trial_size(t), sizeof *x);
    double waves[3];
    htlr_index cell = {{0}};
    for (int k = 0; k < 3; k++)
        waves[k] = 2 * M_PI * htlr_random_uniform(seed, k) / (double)grid.upper[k];
    for (int64_t i = 0; x && i < trial_size(t); i++, htlr_region_advance(&grid, &cell))
        x[i] = cos(waves[0] * (double)cell.at[0]) * cos(waves[1] * (double)cell.at[1]) *
               cos(waves[2] * (double)cell.at[2]);
    return x;
}

/* The mean size of the entries in a column, each weighted by its size, so that zeros do not count.
 */
static double typical_entry(const reference *k, const htlr_region *grid) {
    const int64_t size = htlr_region_size(grid);
    const htlr_index middle = {{grid->upper[0] / 2, grid->upper[1] / 2, grid->upper[2] / 2}};
    double complex *impulse = calloc(size + 1, sizeof *impulse);
    impulse[htlr_region_place(grid, middle)] = 1;
    double complex *column = reference_product(k, HTLR_FORWARD, impulse);
    double sum = 0;
    for (int64_t i = 0; i < size; i++)
        sum += vector_norm(1, &column[i]);
    const double entry = over(pow(vector_norm(size, column), 2), sum);
    free(impulse);
    free(column);
    return entry;
}

/* Returns the typical entry. */
static double measure_whole(const contest *c, double ratios[MEASURES]) {
    const trial *t = &c->problem->trial;
    const htlr_region grid = trial_cells(t);
    const int64_t size = trial_size(t);
    reference *k = reference_create(t, c->factors, &grid, c->diagonal);
    /* Around a long period K is little more than two waves, which a few vectors can all but miss.
     */
    const int vectors = (periodic ? 4 : 1) * WHITE_VECTORS;
    double complex *white = normal_vectors(t, vectors, ~c->seed);
    double complex *smooth = smooth_vector(t, ~c->seed);
    double on_white[2] = {0}, on_smooth[2] = {0};
    for (int v = 0; v < vectors; v++)
        compare(c, k, &grid, white + v * size, on_white);
    compare(c, k, &grid, smooth, on_smooth);
    const double entry = typical_entry(k, &grid);
    for (int64_t i = 0; i < size; i++)
        white[i] += smooth[i];
    const double bound = t->tolerance * two_norm(k, NULL, c->comm, NORM_STEPS, white);
    ratios[WHITE] = over(sqrt(on_white[0]), t->tolerance * sqrt(on_white[1]));
    ratios[SMOOTH] = over(sqrt(on_smooth[0]), bound * vector_norm(size, smooth));
    ratios[SPECTRAL] = over(two_norm(k, c->op, c->comm, ERROR_STEPS, white), bound);
    free(white);
    free(smooth);
    reference_destroy(k);
    return entry;
}

/* Along each axis, anywhere or across the place where the largest clusters meet. */
static htlr_region draw_patch(const htlr_region *grid, uint64_t seed) {
    htlr_region patch;
    for (int k = 0; k < 3; k++) {
        const int64_t side = htlr_min(PATCH, grid->upper[k]), last = grid->upper[k] - side;
        const int64_t anywhere = (int64_t)(htlr_random_bits(seed, 10 + k) % (last + 1));
        int64_t seam = 1;
        while (2 * seam < grid->upper[k])
            seam *= 2;
        patch.lower[k] = htlr_random_bits(seed, 20 + k) % 3
                             ? htlr_min(htlr_max(seam - 8 - anywhere % 16, 0), last)
                             : anywhere;
        patch.upper[k] = patch.lower[k] + side;
    }
    return patch;
}

/* Nothing is promised below the rounding error of a typical entry. */
static double measure_patch(const contest *c, double entry) {
    const trial *t = &c->problem->trial;
    const htlr_region grid = trial_cells(t), patch = draw_patch(&grid, ~c->seed);
    reference *k = reference_create(t, c->factors, &patch, c->diagonal);
    double complex *x = normal_vectors(t, WHITE_VECTORS, c->seed << 32);
    double energies[2] = {0};
    htlr_index cell = {{0}};
    for (int64_t i = 0; i < WHITE_VECTORS * trial_size(t); i++, htlr_region_advance(&grid, &cell))
        x[i] *= htlr_region_holds(&patch, cell);
    for (int v = 0; v < WHITE_VECTORS; v++)
        compare(c, k, &patch, x + v * trial_size(t), energies);
    const double rounding = DBL_EPSILON * entry * sqrt((double)htlr_region_size(&patch)) *
                            vector_norm(WHITE_VECTORS * trial_size(t), x);
    free(x);
    reference_destroy(k);
    return over(sqrt(energies[0]), 10 * fmax(t->tolerance * sqrt(energies[1]), rounding));
}

/* A back end may decline a problem, and `*backend` then becomes NULL, for the library's choice. */
static htlr_status build(contest *c, const htlr_backend **backend) {
    htlr_problem *problem = trial_problem(&c->problem->trial);
    if (c->problem->no_diagonal)
        assert_ok(htlr_problem_set_diagonal_callback(problem, zero_diagonal));
    if (*backend)
        setenv("HTLR_BACKEND", (*backend)->name, 1);
    htlr_status status = htlr_operator_create(c->comm, problem, &c->op);
    unsetenv("HTLR_BACKEND");
    if (status == HTLR_ERROR_ARGUMENT) {
        assert_refused(status, HTLR_ERROR_ARGUMENT, "HTLR_BACKEND");
        *backend = NULL;
        status = htlr_operator_create(c->comm, problem, &c->op);
    }
    htlr_problem_destroy(problem);
    return status;
}

typedef struct tally {
    int held;
    double worst[MEASURES];
    uint64_t worst_seeds[MEASURES];
} tally;

typedef struct results {
    int backends, refused, broken;
    tally tallies[MOST_BACKENDS + 1]; /* the last in use is for the library's choice */
} results;

static void run_case(uint64_t seed, MPI_Comm comm, results *all) {
    const int turn = (int)(seed % (all->backends + 1));
    const htlr_backend *backend = htlr_backends[turn];
    contest c = {.seed = seed,
                 .problem = draw_trial(seed, backend && backend->keeps_each_block, periodic),
                 .comm = comm};
    const htlr_status status = build(&c, &backend);
    if (status != HTLR_OK) {
        printf("seed %llu: %s\n  refused: %.90s\n", (unsigned long long)seed, c.problem->text,
               htlr_error_message());
        assert_refused(status, HTLR_ERROR_ACCURACY, "cannot reach");
        all->refused++;
        return;
    }
    double ratios[MEASURES];
    c.factors = periodic ? tabulated_factors(&c.problem->trial, c.op) : c.problem->factors;
    c.diagonal = whole_diagonal(c.op, comm);
    const double entry = measure_whole(&c, ratios);
    ratios[ON_PATCH] = measure_patch(&c, entry);
    free(c.diagonal);
    htlr_operator_destroy(c.op);

    tally *own = &all->tallies[backend ? turn : all->backends];
    bool kept = true;
    own->held++;
    for (int m = 0; m < MEASURES; m++) {
        kept = kept && ratios[m] <= 1;
        if (ratios[m] > own->worst[m]) {
            own->worst[m] = ratios[m];
            own->worst_seeds[m] = seed;
        }
    }
    all->broken += !kept;
    if (!kept || case_count == 1)
        printf("seed %llu: %s\n  white %.3g, smooth %.3g, 2-norm %.3g, patch %.3g\n",
               (unsigned long long)seed, c.problem->text, ratios[WHITE], ratios[SMOOTH],
               ratios[SPECTRAL], ratios[ON_PATCH]);
}

static void print_worst(const results *all) {
    printf("%d cases, %d refused, %d broke a promise. The worst error over its promise (seed):\n",
           case_count, all->refused, all->broken);
    for (int i = 0; i <= all->backends; i++) {
        const tally *own = &all->tallies[i];
        printf("%-10s %4d cases", htlr_backends[i] ? htlr_backends[i]->name : "default", own->held);
        for (int m = 0; m < MEASURES; m++)
            printf(", %s %.2f (%llu)", MEASURE_NAMES[m], own->worst[m],
                   (unsigned long long)own->worst_seeds[m]);
        printf("\n");
    }
}

/* Rank 0 takes part in every case. */
static void random_problems_keep_the_promises(void **state) {
    (void)state;
    results all = {0};
    while (htlr_backends[all.backends])
        all.backends++;
    assert_in_range(all.backends, 1, MOST_BACKENDS);
    for (uint64_t seed = first_seed; seed < first_seed + case_count; seed++) {
        const int ranks = 1 + (int)(htlr_random_bits(~seed, 30) % world_size());
        MPI_Comm comm = MPI_COMM_NULL;
        MPI_Comm_split(MPI_COMM_WORLD, world_rank() < ranks ? 0 : MPI_UNDEFINED, 0, &comm);
        if (comm == MPI_COMM_NULL)
            continue;
        run_case(seed, comm, &all);

        MPI_Comm_free(&comm);
    }
    print_worst(&all);
    (void)fflush(stdout);
    assert_int_equal(all.broken, 0);
    assert_int_equal(all.refused, 0);
}

int main(int argc, char **argv) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(random_problems_keep_the_promises)};
    char *ends[2] = {"", ""};
    if (argc > 1)
        first_seed = strtoull(argv[1], &ends[0], 10);
    if (argc > 2)
        case_count = (int)strtol(argv[2], &ends[1], 10);
    periodic = argc > 3 && strcmp(argv[3], "periodic") == 0;
    if (argc > 3 + periodic || *ends[0] || *ends[1] || case_count < 1) {
        (void)fprintf(stderr, "usage: test_sweep [FIRST_SEED [COUNT [periodic]]]\n");
        return 2;
    }
    return RUN_ON_ALL_RANKS(tests);
}
