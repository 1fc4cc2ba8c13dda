#include "options.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { RUNS = APPLY | SOLVE | BENCH, PROBLEM = RUNS | PLAN, ALL = PROBLEM | INFO };

/* The words of a choice stand in the order of the library's enumeration. */
const option_spec option_specs[OPTION_COUNT] = {
    [OPT_IN] = {"in", "U", KIND_TEXT, APPLY | BENCH,
                "a file, an expression in x1..x3, or random[:SEED]"},
    [OPT_RHS] = {"rhs", "F", KIND_TEXT, SOLVE, "a file, an expression in x1..x3, or random[:SEED]"},
    [OPT_OUT] = {"out", "FILE", KIND_TEXT, APPLY | SOLVE,
                 ".npy, .csv, .txt, .vti (grid) or .vtu (mesh, points)"},
    [OPT_TRANSPOSE] = {"transpose", "", KIND_FLAG, APPLY | BENCH, "apply the transpose of A"},
    [OPT_ADJOINT] = {"adjoint", "", KIND_FLAG, APPLY | BENCH, "apply its conjugate transpose"},
    [OPT_METHOD] = {"method", "gmres|cg|dense", KIND_CHOICE, SOLVE,
                    "cg needs a positive definite A, dense a small one (gmres)"},
    [OPT_RTOL] = {"rtol", "R", KIND_POSITIVE, SOLVE, "stop at |f - A u| <= R |f| (1e-8)"},
    [OPT_MAX_ITER] = {"max-iter", "M", KIND_COUNT, SOLVE, "the most iterations (5000)"},
    [OPT_RESTART] = {"restart", "M", KIND_COUNT, SOLVE,
                     "iterations between restarts of GMRES (100, if they fit)"},
    [OPT_PRECOND] = {"precond", "auto|none|multilevel|factor", KIND_CHOICE, SOLVE,
                     "the preconditioner (auto)"},
    [OPT_GUESS] = {"guess", "U", KIND_TEXT, SOLVE, "start from this, to resume a solve (0)"},
    [OPT_REPEAT] = {"repeat", "R", KIND_COUNT, BENCH, "timed products, after a warm-up (5)"},
    [OPT_VECTORS] = {"vectors", "V", KIND_COUNT, RUNS, "how many random vectors (1)"},
    [OPT_CHECK] = {"check", "ROWS", KIND_COUNT, RUNS,
                   "measure the error on this many rows, by direct sums"},
    [OPT_RANKS] = {"ranks", "P", KIND_COUNT, PLAN, "the ranks of the run"},
    [OPT_GRID] = {"grid", "256x256", KIND_TEXT, PROBLEM, "cells along each of 1, 2 or 3 axes"},
    [OPT_BOX] = {"box", "0:1,0:2", KIND_TEXT, PROBLEM,
                 "what the grid covers, or what repeats with --points (the unit box)"},
    [OPT_PERIODIC] = {"periodic", "AXES", KIND_TEXT, PROBLEM,
                      "the axes along which the box repeats, as in 1,3 (none)"},
    [OPT_MESH] = {"mesh", "FILE.msh", KIND_TEXT, PROBLEM,
                  "a Gmsh mesh; a vector has a value for each cell"},
    [OPT_OVERSAMPLE] = {"oversample", "RHO", KIND_POSITIVE, PROBLEM,
                        "go through a grid this much finer than the mesh, in\n"
                        "place of the mesh's own matrix"},
    [OPT_POINTS] = {"points", "FILE", KIND_TEXT, RUNS,
                    ".npy or text, with a row of 1 to 3 coordinates a point"},
    [OPT_WEIGHTS] = {"weights", "W", KIND_TEXT, RUNS,
                     "of the points: a number, an expression or a file (1)"},
    [OPT_TARGETS] = {"targets", "FILE", KIND_TEXT, APPLY | BENCH,
                     "other points, at which f and b then live"},
    [OPT_KERNEL] = {"kernel", "NAME", KIND_TEXT, PROBLEM,
                    "laplace, gaussian[:sigma=S], yukawa:kappa=K,\n"
                    "helmholtz:k=K, matern:nu=V,length=L; on fields\n"
                    "laplace-gradient, laplace-hessian, stokes or\n"
                    "maxwell:k=K;\n"
                    "K may be complex, as in 20+3i"},
    [OPT_KERNEL_EXPR] = {"kernel-expr", "TEXT", KIND_TEXT, PROBLEM,
                         "in x1..x3 (target), y1..y3 (source), d1..d3 (x - y) and\n"
                         "r (distance); far cheaper if it uses only r and d1..d3"},
    [OPT_SYMMETRIC] = {"symmetric", "", KIND_FLAG, PROBLEM,
                       "declare that the expression has k(x, y) = k(y, x)"},
    [OPT_KERNEL_PLUGIN] = {"kernel-plugin", "FILE.so", KIND_TEXT, PROBLEM,
                           "a compiled kernel, as in htlr/plugin.h"},
    [OPT_PLUGIN_ARGS] = {"plugin-args", "TEXT", KIND_TEXT, PROBLEM, "handed to the plugin"},
    [OPT_QUADRATURE] = {"quadrature", "midpoint|cell|galerkin|order4|order6", KIND_CHOICE, PROBLEM,
                        "entries of K: point values, means over one cell or two,\n"
                        "or point values corrected to that order (midpoint)"},
    [OPT_SELF] = {"self", "V", KIND_TEXT, PROBLEM,
                  "a number in place of an unknown's action on itself"},
    [OPT_DIAG] = {"diag", "A", KIND_TEXT, PROBLEM,
                  "a: a number, an expression in x1..x3, or a file (0)"},
    [OPT_LEFT] = {"left", "B", KIND_TEXT, PROBLEM, "b, likewise (1)"},
    [OPT_RIGHT] = {"right", "C", KIND_TEXT, PROBLEM, "c, likewise (1)"},
    [OPT_TOL] = {"tol", "T", KIND_POSITIVE, PROBLEM,
                 "the relative error of K, from 1e-12 to 1e-2 (1e-6)"},
    [OPT_RANK] = {"rank", "P", KIND_COUNT, PROBLEM, "the Tucker rank along an axis"},
    [OPT_LEAF] = {"leaf", "SIDE", KIND_COUNT, PROBLEM, "the most cells along a leaf's side"},
    [OPT_ADMISSIBILITY] = {"admissibility", "weak|strong", KIND_CHOICE, PROBLEM,
                           "singular kernels need strong"},
    [OPT_ETA] = {"eta", "E", KIND_POSITIVE, PROBLEM,
                 "strong means diameter <= E distance (sqrt(dimension))"},
    [OPT_STORAGE] = {"storage", "auto|per-block", KIND_CHOICE, PROBLEM,
                     "auto lets equal blocks share a core (auto)"},
    [OPT_THREADS] = {"threads", "T", KIND_COUNT, ALL, "in each rank (its share of the cores)"},
    [OPT_NO_COMPARE] = {"no-compare", "", KIND_FLAG, APPLY | BENCH,
                        "skip the all-reduce that compares a product's arguments"},
    [OPT_VIEW] = {"view", "", KIND_FLAG, PROBLEM,
                  "report each level: back end, basis, bytes, flops, error"},
    [OPT_JSON] = {"json", "", KIND_FLAG, ALL, "report as one JSON object"},
    [OPT_QUIET] = {"quiet", "", KIND_FLAG, ALL, "print only failures, and what --json asks for"},
    [OPT_HELP] = {"help", "", KIND_FLAG, ALL, "print this page"},
};

static int place_among(const char *word, const char *choices) {
    for (int place = 0; *choices; place++) {
        const size_t length = strcspn(choices, "|");
        if (length == strlen(word) && strncmp(word, choices, length) == 0)
            return place;
        choices += length + (choices[length] == '|');
    }
    return -1;
}

static htlr_status read_value(const option_spec *spec, const char *text, double *number) {
    char *end = NULL;
    const double value = strtod(text, &end);
    const bool positive = !*end && isfinite(value) && value > 0;
    *number = spec->kind == KIND_CHOICE ? place_among(text, spec->value) : value;
    if (spec->kind == KIND_CHOICE && *number < 0)
        return REFUSE("--%s takes one of %s, not '%s'", spec->name, spec->value, text);
    if (spec->kind == KIND_POSITIVE && !positive)
        return REFUSE("--%s takes a number above 0, not '%s'", spec->name, text);
    if (spec->kind == KIND_COUNT && !(positive && value == floor(value) && value <= INT_MAX))
        return REFUSE("--%s takes a whole number from 1 to %d, not '%s'", spec->name, INT_MAX,
                      text);
    return HTLR_OK;
}

static htlr_status find_option(const options *opts, const char *word, option *which) {
    if (strncmp(word, "--", 2) != 0)
        return REFUSE("unexpected argument '%s'; options start with --, and an expression needs "
                      "quotes (see htlr %s --help)",
                      word, opts->command_name);
    const size_t length = strcspn(word + 2, "=");
    const char *near = NULL;
    for (*which = 0; *which < OPTION_COUNT; ++*which) {
        const option_spec *spec = &option_specs[*which];
        const bool taken = spec->taken_by & opts->command;
        if (strlen(spec->name) == length && strncmp(word + 2, spec->name, length) == 0)
            return taken ? HTLR_OK
                         : REFUSE("htlr %s does not take --%s (see htlr %s --help)",
                                  opts->command_name, spec->name, opts->command_name);
        if (taken && !near && strncmp(word + 2, spec->name, strlen(spec->name) < 3 ? 2 : 3) == 0)
            near = spec->name;
    }
    if (near)
        return REFUSE("unknown option '%s'; did you mean --%s?", word, near);
    return REFUSE("unknown option '%s' (see htlr %s --help)", word, opts->command_name);
}

static htlr_status check_pairs(const options *opts) {
    static const option exclusive[][2] = {{OPT_GRID, OPT_MESH},
                                          {OPT_KERNEL, OPT_KERNEL_EXPR},
                                          {OPT_KERNEL, OPT_KERNEL_PLUGIN},
                                          {OPT_KERNEL_EXPR, OPT_KERNEL_PLUGIN},
                                          {OPT_GRID, OPT_POINTS},
                                          {OPT_MESH, OPT_POINTS},
                                          {OPT_BOX, OPT_MESH},
                                          {OPT_RANK, OPT_POINTS},
                                          {OPT_QUADRATURE, OPT_POINTS},
                                          {OPT_GRID, OPT_TARGETS},
                                          {OPT_OVERSAMPLE, OPT_TARGETS},
                                          {OPT_RANK, OPT_TARGETS},
                                          {OPT_SELF, OPT_TARGETS},
                                          {OPT_DIAG, OPT_TARGETS},
                                          {OPT_SELF, OPT_OVERSAMPLE},
                                          {OPT_TOL, OPT_RANK},
                                          {OPT_TRANSPOSE, OPT_ADJOINT}};
    static const option needs[][2] = {{OPT_OVERSAMPLE, OPT_MESH},
                                      {OPT_WEIGHTS, OPT_POINTS},
                                      {OPT_SYMMETRIC, OPT_KERNEL_EXPR},
                                      {OPT_PLUGIN_ARGS, OPT_KERNEL_PLUGIN},
                                      {OPT_RANK, OPT_LEAF},
                                      {OPT_RANK, OPT_ADMISSIBILITY},
                                      {OPT_LEAF, OPT_RANK},
                                      {OPT_ADMISSIBILITY, OPT_RANK},
                                      {OPT_ETA, OPT_ADMISSIBILITY}};
    for (size_t i = 0; i < sizeof exclusive / sizeof *exclusive; i++)
        if (given(opts, exclusive[i][0]) && given(opts, exclusive[i][1]))
            return REFUSE("give --%s or --%s, not both", option_specs[exclusive[i][0]].name,
                          option_specs[exclusive[i][1]].name);
    for (size_t i = 0; i < sizeof needs / sizeof *needs; i++)
        if (given(opts, needs[i][0]) && !given(opts, needs[i][1]))
            return REFUSE("--%s needs --%s %s", option_specs[needs[i][0]].name,
                          option_specs[needs[i][1]].name, option_specs[needs[i][1]].value);
    if (given(opts, OPT_ETA) && strcmp(opts->text[OPT_ADMISSIBILITY], "strong") != 0)
        return REFUSE("--eta needs --admissibility strong");
    return HTLR_OK;
}

static htlr_status check_complete(const options *opts) {
    static const struct {
        unsigned commands;
        option which;
    } required[] = {{APPLY, OPT_IN}, {SOLVE, OPT_RHS}, {APPLY | SOLVE, OPT_OUT}, {PLAN, OPT_RANKS}};
    if (opts->command & PROBLEM && !given(opts, OPT_GRID) && !given(opts, OPT_MESH) &&
        !given(opts, OPT_POINTS))
        return REFUSE("htlr %s needs --grid or --mesh%s (see htlr %s --help)", opts->command_name,
                      opts->command & RUNS ? " or --points" : "", opts->command_name);
    if (opts->command & PROBLEM && !given(opts, OPT_KERNEL) && !given(opts, OPT_KERNEL_EXPR) &&
        !given(opts, OPT_KERNEL_PLUGIN))
        return REFUSE("htlr %s needs --kernel, --kernel-expr or --kernel-plugin",
                      opts->command_name);
    for (size_t i = 0; i < sizeof required / sizeof *required; i++) {
        const option_spec *spec = &option_specs[required[i].which];
        if (opts->command & required[i].commands && !given(opts, required[i].which))
            return REFUSE("htlr %s needs --%s: %s", opts->command_name, spec->name, spec->help);
    }
    return HTLR_OK;
}

htlr_status options_parse(options *opts, int count, char *const *words) {
    for (int i = 0; i < count; i++)
        if (strcmp(words[i], "--help") == 0 || strcmp(words[i], "-h") == 0) {
            opts->text[OPT_HELP] = words[i];
            return HTLR_OK;
        }
    for (int i = 0; i < count; i++) {
        option which = OPT_HELP;
        TRY(find_option(opts, words[i], &which));
        const option_spec *spec = &option_specs[which];
        const char *equals = strchr(words[i], '='), *text = equals ? equals + 1 : "";
        if (spec->kind == KIND_FLAG && equals)
            return REFUSE("--%s takes no value", spec->name);
        if (spec->kind != KIND_FLAG && !equals && i + 1 < count &&
            strncmp(words[i + 1], "--", 2) != 0)
            text = words[++i];
        if (spec->kind != KIND_FLAG && !*text)
            return REFUSE("--%s needs a value: --%s %s", spec->name, spec->name, spec->value);
        opts->text[which] = text;
        TRY(read_value(spec, text, &opts->number[which]));
    }
    TRY(check_pairs(opts));
    return check_complete(opts);
}

static htlr_status read_grid(const char *text, domain *space) {
    char *end = NULL;
    for (const char *at = text; space->dim < 3 && isdigit((unsigned char)*at); at = end + 1) {
        errno = 0;
        space->shape[space->dim++] = strtoll(at, &end, 10);
        if (errno == ERANGE)
            return REFUSE("--grid %s is too large: a side overflows 64 bits", text);
        if (!*end)
            return HTLR_OK;
        if (*end != 'x' && *end != 'X')
            break;
    }
    return REFUSE("--grid takes 1, 2 or 3 whole numbers, as in 256x256, not '%s'", text);
}

static htlr_status read_box(const char *text, domain *space) {
    const char *at = text;
    for (int k = 0; k < 2 * space->dim; k++) {
        char *end = NULL;
        (k % 2 ? space->upper : space->lower)[k / 2] = strtod(at, &end);
        if (end == at || *end != (k == 2 * space->dim - 1 ? '\0' : ":,"[k % 2]))
            return REFUSE("--box takes LOWER:UPPER for each of the %d axes, as in %.*s, "
                          "not '%s'",
                          space->dim, 4 * space->dim - 1, "0:1,0:2,0:3", text);
        at = end + 1;
    }
    return HTLR_OK;
}

htlr_status options_box(const options *opts, domain *space) {
    return given(opts, OPT_BOX) ? read_box(opts->text[OPT_BOX], space) : HTLR_OK;
}

htlr_status options_domain(const options *opts, domain *space) {
    *space = (domain){.upper = {1, 1, 1}};
    TRY(read_grid(opts->text[OPT_GRID], space));
    return options_box(opts, space);
}

htlr_status options_periodic(const options *opts, int dim, int periodic[3]) {
    const char *text = opts->text[OPT_PERIODIC];
    periodic[0] = periodic[1] = periodic[2] = 0;
    for (const char *next = text; given(opts, OPT_PERIODIC); next += 2) {
        const int axis = *next - '1';
        if (axis < 0 || axis >= dim || periodic[axis]++ || (next[1] && next[1] != ','))
            return REFUSE("--periodic takes different axes from 1 to %d with commas between them, "
                          "not '%s'",
                          dim, text);
        if (!next[1])
            break;
    }
    return HTLR_OK;
}
