/* The kinds of table that the comparison prints, in Markdown. */
#ifndef HTLR_BENCHMARKS_COMPARE_TABLES_H
#define HTLR_BENCHMARKS_COMPARE_TABLES_H

#include "compare_runner.h"

typedef struct table {
    const char *caption;
    const char *columns; /* after the case and the tolerance; NULL if each row is a table */
    /* Measures and prints a row. False if it was refused, or if FFTW's product was wrong. */
    bool (*run)(const setting *s);
    bool all_ranks; /* call `run`; else rank 0 alone does */
} table;

extern const table fftw_table, scaling_table, size_table, periodic_table, general_table,
    varying_table;

void print_heading(const char *name, const table *t);

/* In place of a row's figures: what became of it, and why. */
void print_absence(const setting *s, const char *what, const char *why);

#endif
