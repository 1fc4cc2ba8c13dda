/* The command line. One table describes every option, for the parser and for --help. */
#ifndef HTLR_COMMAND_OPTIONS_H
#define HTLR_COMMAND_OPTIONS_H

#include <stddef.h>
#include <stdint.h>

#include "outcome.h"

/* A bit each, so that an option can list those that take it. */
typedef enum subcommand { APPLY = 1, SOLVE = 2, BENCH = 4, PLAN = 8, INFO = 16 } subcommand;

typedef enum option {
    OPT_IN,
    OPT_RHS,
    OPT_OUT,
    OPT_TRANSPOSE,
    OPT_ADJOINT,
    OPT_METHOD,
    OPT_RTOL,
    OPT_MAX_ITER,
    OPT_RESTART,
    OPT_PRECOND,
    OPT_GUESS,
    OPT_REPEAT,
    OPT_VECTORS,
    OPT_CHECK,
    OPT_RANKS,
    OPT_GRID,
    OPT_BOX,
    OPT_PERIODIC,
    OPT_MESH,
    OPT_OVERSAMPLE,
    OPT_POINTS,
    OPT_WEIGHTS,
    OPT_TARGETS,
    OPT_KERNEL,
    OPT_KERNEL_EXPR,
    OPT_SYMMETRIC,
    OPT_KERNEL_PLUGIN,
    OPT_PLUGIN_ARGS,
    OPT_QUADRATURE,
    OPT_SELF,
    OPT_DIAG,
    OPT_LEFT,
    OPT_RIGHT,
    OPT_TOL,
    OPT_RANK,
    OPT_LEAF,
    OPT_ADMISSIBILITY,
    OPT_ETA,
    OPT_STORAGE,
    OPT_THREADS,
    OPT_NO_COMPARE,
    OPT_VIEW,
    OPT_JSON,
    OPT_QUIET,
    OPT_HELP,
    OPTION_COUNT
} option;

typedef enum option_kind {
    KIND_FLAG,
    KIND_TEXT,
    KIND_COUNT,    /* a whole number from 1 to INT_MAX */
    KIND_POSITIVE, /* a finite number above 0 */
    KIND_CHOICE    /* one of the words in `value`; its number is its place there */
} option_kind;

typedef struct option_spec {
    const char *name, *value;
    option_kind kind;
    unsigned taken_by;
    const char *help;
} option_spec;

extern const option_spec option_specs[OPTION_COUNT];

typedef struct options {
    subcommand command;
    const char *command_name;
    const char *text[OPTION_COUNT]; /* NULL where it was not given */
    double number[OPTION_COUNT];
} options;

/* Reads the words after the subcommand, which is set, and checks that they go together. */
htlr_status options_parse(options *opts, int count, char *const *words);

static inline bool given(const options *opts, option which) {
    return opts->text[which] != NULL;
}

static inline double number_or(const options *opts, option which, double otherwise) {
    return given(opts, which) ? opts->number[which] : otherwise;
}

static inline int integer_or(const options *opts, option which, int otherwise) {
    return (int)number_or(opts, which, otherwise);
}

/* A box and its cells, from --grid and --box. */
typedef struct domain {
    int dim;
    int64_t shape[3];
    double lower[3], upper[3];
} domain;

htlr_status options_domain(const options *opts, domain *space);

/* Only the box, of a domain that has its dim. */
htlr_status options_box(const options *opts, domain *space);

/* A flag for each axis. */
htlr_status options_periodic(const options *opts, int dim, int periodic[3]);

#endif
