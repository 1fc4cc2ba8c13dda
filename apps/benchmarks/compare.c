/* htlr against FFTW, and against itself on more cores. Prints the tables of docs/performance.md.
 *
 *     OPENBLAS_NUM_THREADS=1 mpirun -n 2 --bind-to none htlr-compare [WORD...]
 *
 * `usage` explains the words. Only the part `scaling` uses more than rank 0. The status is 1 if a
 * row was refused or FFTW's product was wrong, and 2 if no row fits the words. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "compare_rows.h"
#include "compare_timing.h"

static const char usage[] =
    "usage: htlr-compare [PART... | all] [FILTER...] [shrink=N | side=N]\n"
    "With no part, those marked * run. A row runs if it fits every filter: the start of a\n"
    "kernel's name, a grid, 2D, 3D, a tolerance, avx2 or native. shrink=N then divides its\n"
    "side by N, and side=N replaces it. The rows are:\n";

typedef struct choice {
    int count;
    char **words;
} choice;

static bool names_parts(const char *word) {
    for (const part *p = parts; p->name; p++)
        if (strcmp(word, p->name) == 0)
            return true;
    return strcmp(word, "all") == 0;
}

/* N if the word is the key and then N, and else 0. */
static int64_t number_after(const char *key, const char *word) {
    char *end = NULL;
    const size_t length = strlen(key);
    const int64_t number = strncmp(word, key, length) == 0 ? strtoll(word + length, &end, 10) : 0;
    return number > 0 && number <= 1 << 16 && !*end ? number : 0;
}

static bool resizes(const char *word) {
    return number_after("side=", word) || number_after("shrink=", word);
}

static setting resized(choice c, setting s) {
    for (int i = 0; i < c.count; i++) {
        const int64_t side = number_after("side=", c.words[i]);
        const int64_t divisor = number_after("shrink=", c.words[i]);
        if (side)
            s.side = side;
        else if (divisor)
            s.side = (s.side + divisor - 1) / divisor;
    }
    return s;
}

static const char *simd_word(const setting *row) {
    return row->simd ? row->simd : "native";
}

static bool fits(const char *word, const setting *row) {
    char grid[32], dimension[16], *end = NULL;
    (void)snprintf(grid, sizeof grid, "%lld^%d", (long long)row->side, row->dim);
    (void)snprintf(dimension, sizeof dimension, "%dD", row->dim);
    return strcmp(word, grid) == 0 || strcmp(word, dimension) == 0 ||
           strcmp(word, simd_word(row)) == 0 || (strtod(word, &end) == row->tolerance && !*end) ||
           strncmp(word, row->kernel->name, strlen(word)) == 0;
}

static bool chosen(choice c, const part *p, const setting *row) {
    bool any_part = false, this_part = false;
    for (int i = 0; i < c.count; i++) {
        const char *word = c.words[i];
        if (names_parts(word)) {
            any_part = true;
            this_part = this_part || strcmp(word, p->name) == 0 || strcmp(word, "all") == 0;
        } else if (!resizes(word) && !fits(word, row)) {
            return false;
        }
    }
    return any_part ? this_part : p->by_default;
}

static int chosen_rows(choice c, const part *p) {
    int count = 0;
    for (const setting *row = p->rows; row->kernel; row++)
        count += chosen(c, p, row);
    return count;
}

/* A row that needs what this CPU lacks is left out, which is no failure. */
static bool run_row(const table *t, const setting *s) {
    if (!s->simd)
        return t->run(s);
    const char *usual = htlr_simd();
    bool well = true;
    setenv("HTLR_SIMD", s->simd, 1);
    if (htlr_simd())
        well = t->run(s);
    else
        print_absence(s, "left out", htlr_error_message());
    setenv("HTLR_SIMD", usual, 1);
    return well;
}

/* Returns whether every row ran well. */
static bool run_part(choice c, const part *p, int rank) {
    bool well = true;
    if (rank == 0)
        print_heading(p->name, p->table);
    for (const setting *row = p->rows; row->kernel; row++) {
        const setting s = resized(c, *row);
        (void)fflush(stdout);
        if (chosen(c, p, row))
            well = run_row(p->table, &s) && well;
    }
    (void)fflush(stdout);
    return well;
}

static void list_rows(void) {
    (void)fprintf(stderr, "htlr-compare: no row fits these words\n%s", usage);
    for (const part *p = parts; p->name; p++)
        for (const setting *row = p->rows; row->kernel; row++)
            (void)fprintf(stderr, "  %c %s %s %lld^%d %.0e %s\n", p->by_default ? '*' : ' ',
                          p->name, row->kernel->name, (long long)row->side, row->dim,
                          row->tolerance, simd_word(row));
}

int main(int argc, char **argv) {
    int provided = 0, rank = 0, rows = 0;
    bool well = true;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    require(htlr_simd() ? HTLR_OK : HTLR_ERROR_ARGUMENT);
    const choice c = {argc - 1, argv + 1};
    for (const part *p = parts; p->name; p++) {
        rows += chosen_rows(c, p);
        if (chosen_rows(c, p) && (rank == 0 || p->table->all_ranks))
            well = run_part(c, p, rank) && well;
        rest(MPI_COMM_WORLD);
    }
    if (!rows && rank == 0)
        list_rows();
    MPI_Finalize();
    return rows ? !well : 2;
}
