/* Operators whose kernels are matrices, beside their blocks as a formula gives them. */
#ifndef HTLR_OPERATOR_BENCH_H
#define HTLR_OPERATOR_BENCH_H

#include "base/arena.h"
#include "support/trial.h"

enum { MOST = HTLR_MOST_COMPONENTS };

typedef double complex (*number_fn)(int dim, const double x[3], const double y[3], int i, int j);

/* The trial's own formula is not used. */
typedef struct system_trial {
    trial t;
    int rows, columns;
    number_fn number;
    const char *backend; /* as HTLR_BACKEND names it, or NULL */
} system_trial;

/* `s` must outlive the problem and its operators. */
htlr_problem *system_problem(const system_trial *s);

/* An operator, and all that a test needs to know of its matrix. */
typedef struct bench {
    const system_trial *s;
    htlr_operator *op;
    htlr_arena arena;
    int64_t size, local, *indices;
    double complex *own; /* K's diagonal blocks; NaN where they have not been taken */
    /* a, b and c as [cell][MOST][MOST]; NULL for their defaults */
    double complex *fields[3];
} bench;

/* With `cyclic`, the ranks take the cells in turn, from the last. */
bench open_bench(const system_trial *s, bool cyclic);
void close_bench(bench *b);

/* Sets `own`, before any coefficient is set. A new bench has only the blocks of the cells that
 * check_bench_product compares. */
void take_own_blocks(bench *b, bool of_all);

/* By htlr_operator_entries, in the bench's arena. */
double complex *take_entries(bench *b, int64_t count, const int64_t *rows, const int64_t *columns);

/* The block of A between two cells. */
void find_block(const bench *b, int64_t row, int64_t column, double complex block[MOST][MOST]);

/* y = 2 mode(A) x - y on two vectors, compared on about forty cells; then htlr_check. */
void check_bench_product(bench *b, htlr_mode mode, htlr_scalar scalar, double bound);

double complex noise(uint64_t seed, int64_t i, bool is_complex);

/* In arrays with `reals` doubles to a number. */
void put_number(double *values, int reals, int64_t i, double complex value);
double complex get_number(const double *values, int reals, int64_t i);

#endif
