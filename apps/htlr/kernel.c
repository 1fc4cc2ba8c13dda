#include "kernel.h"

#include <dlfcn.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

enum { POINTS = 512, ROOM = 2 * HTLR_MOST_COMPONENTS * HTLR_MOST_COMPONENTS * POINTS };

static int count_doubles(const expression *formula) {
    const value_shape shape = expression_shape(formula);
    return shape.rows * shape.columns * scalar_width(expression_scalar(formula));
}

/* The formula at points spread over the box, with y this fraction of the box away from x. */
static bool sample(expression *formula, const domain *space, double away, double *values) {
    static const double steps[] = {0.8191725133961645, 0.6710436067037893, 0.5497004779019703};
    double x[3 * POINTS], y[3 * POINTS];
    for (int k = 0; k < space->dim; k++)
        for (int i = 0; i < POINTS; i++) {
            const double side = space->upper[k] - space->lower[k];
            x[k * POINTS + i] = space->lower[k] + side * fmod(0.5 + i * steps[k], 1);
            y[k * POINTS + i] = x[k * POINTS + i] + side * (i >> k & 1 ? away : -away);
        }
    return expression_evaluate(formula, space->dim, POINTS, x, y, values) == 0;
}

/* Whether the formula is finite at x = y, and tends to that value: "r > 0 ? 1/r : 0" does not. */
static bool is_finite_on_diagonal(expression *formula, const domain *space) {
    static double on[ROOM], near[ROOM], far[ROOM];
    const int count = POINTS * count_doubles(formula);
    if (!sample(formula, space, 0, on) || !sample(formula, space, 1e-9, near) ||
        !sample(formula, space, 1e-2, far))
        return false;
    double size = 0, jump = 0;
    for (int i = 0; i < count; i++) {
        if (!isfinite(on[i]) || !isfinite(near[i]))
            return false;
        size = fmax(size, fmax(fabs(on[i]), isfinite(far[i]) ? fabs(far[i]) : 0));
        jump = fmax(jump, fabs(on[i] - near[i]));
    }
    return jump <= 1e-3 * size;
}

/* Nothing is integrated over a point, so a value at x = y counts whether or not it is the limit. */
static bool is_finite_at_points(expression *formula, const vector_space *unknowns) {
    static double values[ROOM];
    for (int64_t first = 0; first < unknowns->count; first += POINTS) {
        const int64_t count = unknowns->count - first < POINTS ? unknowns->count - first : POINTS;
        double x[3 * POINTS];
        space_points(unknowns, first, count, x);
        if (expression_evaluate(formula, unknowns->dim, count, x, x, values) != 0)
            return false;
        for (int64_t i = 0; i < count * count_doubles(formula); i++)
            if (!isfinite(values[i]))
                return false;
    }
    return true;
}

static htlr_status use_expression(const options *opts, const domain *space,
                                  const vector_space *unknowns, htlr_problem *problem,
                                  expression **formula) {
    TRY(agree(expression_create(opts->text[OPT_KERNEL_EXPR], space->dim,
                                USES_X | USES_Y | USES_DIFFERENCE | USES_DISTANCE, formula)));
    const unsigned uses = expression_uses(*formula);
    unsigned declarations = 0;
    if (expression_scalar(*formula) == HTLR_COMPLEX)
        declarations |= HTLR_KERNEL_COMPLEX;
    if (!(uses & (USES_X | USES_Y)))
        declarations |= HTLR_KERNEL_TRANSLATION_INVARIANT;
    if ((!(uses & ~(unsigned)USES_DISTANCE) && expression_is_symmetric(*formula)) ||
        given(opts, OPT_SYMMETRIC))
        declarations |= HTLR_KERNEL_SYMMETRIC;
    if (unknowns->points ? largest(!is_finite_at_points(*formula, unknowns)) == 0
                         : is_finite_on_diagonal(*formula, space))
        declarations |= HTLR_KERNEL_FINITE;
    const value_shape shape = expression_shape(*formula);
    TRY(library(htlr_problem_set_kernel_shape(problem, shape.rows, shape.columns)));
    return library(
        htlr_problem_set_kernel_callback(problem, expression_evaluate, *formula, declarations));
}

static htlr_status use_plugin(const options *opts, int dim, htlr_problem *problem) {
    typedef const char *(*setup_fn)(int, const char *, void **, unsigned *);
    typedef void (*shape_fn)(void *, int, int *, int *);
    /* Without a slash, dlopen would search the system's folders and not this one. */
    const char *name = opts->text[OPT_KERNEL_PLUGIN];
    char path[PATH_MAX + 2];
    (void)snprintf(path, sizeof path, "%s%s", strchr(name, '/') ? "" : "./", name);
    void *plugin = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!plugin)
        return FAIL(HTLR_ERROR_INPUT, "cannot load %s", dlerror());

    const htlr_kernel_fn kernel = (htlr_kernel_fn)dlsym(plugin, "htlr_plugin_kernel");
    const htlr_diagonal_fn diagonal = (htlr_diagonal_fn)dlsym(plugin, "htlr_plugin_diagonal");
    const setup_fn setup = (setup_fn)dlsym(plugin, "htlr_plugin_setup");
    const shape_fn find_shape = (shape_fn)dlsym(plugin, "htlr_plugin_shape");
    const char *arguments = opts->text[OPT_PLUGIN_ARGS];
    if (!kernel)
        return FAIL(HTLR_ERROR_INPUT, "%s does not define htlr_plugin_kernel (see htlr/plugin.h)",
                    name);
    if (arguments && !setup)
        return REFUSE("%s takes no --plugin-args: it does not define htlr_plugin_setup", name);

    static void *context; /* lasts as long as the plugin */
    unsigned declarations = 0;
    const char *refusal =
        setup ? setup(dim, arguments ? arguments : "", &context, &declarations) : NULL;
    if (refusal)
        return REFUSE("%s refuses: %s", name, refusal);
    value_shape shape = {1, 1};
    if (find_shape)
        find_shape(context, dim, &shape.rows, &shape.columns);
    TRY(library(htlr_problem_set_kernel_shape(problem, shape.rows, shape.columns)));
    TRY(library(htlr_problem_set_kernel_callback(problem, kernel, context, declarations)));
    return diagonal ? library(htlr_problem_set_diagonal_callback(problem, diagonal)) : HTLR_OK;
}

htlr_status choose_kernel(const options *opts, const domain *space, const vector_space *unknowns,
                          htlr_problem *problem, expression **formula) {
    if (given(opts, OPT_KERNEL_EXPR))
        return blame("kernel-expr", use_expression(opts, space, unknowns, problem, formula));
    if (given(opts, OPT_KERNEL_PLUGIN))
        return blame("kernel-plugin", use_plugin(opts, space->dim, problem));
    if (strpbrk(opts->text[OPT_KERNEL], "(*/^") && !strchr(opts->text[OPT_KERNEL], ':'))
        return REFUSE("--kernel takes a name; give a formula with --kernel-expr, and a compiled "
                      "kernel with --kernel-plugin");
    return blame("kernel", library(htlr_problem_set_kernel(problem, opts->text[OPT_KERNEL])));
}
