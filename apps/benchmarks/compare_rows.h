/* What the comparison measures. Each part prints one table. */
#ifndef HTLR_BENCHMARKS_COMPARE_ROWS_H
#define HTLR_BENCHMARKS_COMPARE_ROWS_H

#include "compare_tables.h"

typedef struct part {
    const char *name;
    const table *table;
    const setting *rows; /* the last has no kernel */
    bool by_default;     /* it runs when no part is named */
} part;

/* The last has no name. */
extern const part parts[];

#endif
