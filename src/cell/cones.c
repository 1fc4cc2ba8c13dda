#include "cell/cones.h"

#include <float.h>
#include <math.h>

#include "base/numbers.h"
#include "cell/shells.h"

enum {
    RAY = 2,          /* the levels of the nest are u, v and t */
    MEMORY = 512,     /* lines whose islands are remembered, on each level */
    SCAN_SHELLS = 32, /* before an integral */
    SERIES_SHELLS = 24,
    MAX_RUNS = 4
};

static const double PRECISION = 1e-12;

/* Kernel values for one run. Where no failure can end the work, every one of many cells may take
 * it. */
static const int64_t BUDGET = 300000000, UNCHECKED_BUDGET = 10000000;

/* For a plain integral and a thorough one, and then by dimension. */
static const int MAX_SPLITS[2][3] = {{256, 96, 48}, {2048, 256, 96}};
static const int BASE_PANELS[2][3] = {{1, 1, 1}, {1, 5, 2}};
static const int LEAST_BAND[2] = {2, 5};

typedef struct memory {
    int64_t count;
    struct {
        double u, v;
        htlr_islands islands;
    } lines[MEMORY];
} memory;

typedef struct nest {
    const htlr_kernel *kernel;
    const htlr_star *star;
    htlr_arena *arena;
    htlr_panel_rule rule;
    htlr_line lines[3];
    memory memories[3];
    int64_t budget, evaluations;

    /* The first panels of a base, and of a ray. Inside its first break is the ray's core. */
    int base_panels, break_count;
    double *breaks;
    bool with_core;

    const htlr_cone *cone;
    double u, end[3];
} nest;

htlr_goal htlr_goal_for(const htlr_kernel *kernel, double allowance) {
    static const double UNASKED[3] = {1e-12, 1e-10, 1e-7}; /* each in reach within seconds */
    if (kernel->tolerance == 0 && allowance == 0)
        return (htlr_goal){0, UNASKED[kernel->dim - 1]};
    return (htlr_goal){allowance / 2, fmax(kernel->tolerance / 10, PRECISION / 2)};
}

double htlr_goal_error(htlr_goal goal, const htlr_integral *integral) {
    return fmax(goal.absolute, goal.relative * htlr_integral_size(integral));
}

static double rounding_of(const htlr_star *star) {
    return htlr_cell_rounding(star->centre, star->narrowest);
}

htlr_status htlr_require_accuracy(const htlr_kernel *kernel, const htlr_star *star,
                                  double allowance, const htlr_integral *integral) {
    const double size = htlr_integral_size(integral);
    const double unavoidable = fmax(4 * PRECISION, 256 * rounding_of(star)) * integral->magnitude;
    if ((kernel->tolerance == 0 && allowance == 0) ||
        integral->error <= fmax(fmax(2 * allowance, kernel->tolerance / 2 * size), unavoidable))
        return HTLR_OK;
    const bool anywhere = htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT);
    const htlr_point_text point = htlr_describe_point(kernel->dim, 1, star->centre, 0);
    return HTLR_FAIL(HTLR_ERROR_ACCURACY,
                     "the tolerance is out of reach: the kernel is so rough within a cell%s%s that "
                     "its integral there reached only %.1e; use smaller cells, loosen the "
                     "tolerance, or on a grid give the diagonal with a callback of its own",
                     anywhere ? "" : " at x = ", anywhere ? "" : point.text,
                     integral->error / size);
}

/* ---- The nest of lines ---- */

/* dim t^(dim - 1) k(x, x + t end), whose error is what rounding the point does to a singularity. */
static htlr_status along_ray(void *context, int count, const double *t, htlr_integral *values) {
    nest *n = context;
    const int dim = n->kernel->dim, reals = htlr_kernel_reals(n->kernel);
    const double rounding = rounding_of(n->star);
    double x[3 * HTLR_LINE_BATCH], y[3 * HTLR_LINE_BATCH], k[2 * HTLR_LINE_BATCH];
    for (int axis = 0; axis < dim && axis < 3; axis++)
        for (int i = 0; i < count; i++) {
            x[axis * count + i] = n->star->centre[axis];
            y[axis * count + i] = htlr_step_off(n->star->centre[axis], t[i] * n->end[axis]);
        }
    HTLR_TRY(htlr_kernel_evaluate(n->kernel, count, x, y, k));
    n->evaluations += count;
    n->budget -= count;
    for (int i = 0; i < count; i++) {
        const double weight = dim == 1 ? 1 : dim * t[i] * (dim == 2 ? 1 : t[i]);
        const double re = weight * k[i * reals], im = reals == 2 ? weight * k[2 * i + 1] : 0;
        const double blur = 4 * DBL_EPSILON + (rounding < t[i] ? rounding / t[i] : 1);
        values[i] = (htlr_integral){{re, im}, fabs(re) + fabs(im), blur * (fabs(re) + fabs(im))};
    }
    return HTLR_OK;
}

/* The change t = s^4 tames a weak singularity, and leaves nothing at s = 0. */
static htlr_status along_core(void *context, int count, const double *s, htlr_integral *values) {
    const nest *n = context;
    double t[HTLR_LINE_BATCH] = {0};
    htlr_integral plain[HTLR_LINE_BATCH];
    for (int i = 0; i < count; i++)
        t[i] = n->breaks[0] * (s[i] < 0x1p-30 ? 1 : s[i] * s[i] * s[i] * s[i]);
    HTLR_TRY(along_ray(context, count, t, plain));
    for (int i = 0; i < count; i++) {
        values[i] = (htlr_integral){0};
        htlr_integral_add(&values[i], s[i] < 0x1p-30 ? 0 : 4 * t[i] / s[i], &plain[i]);
    }
    return HTLR_OK;
}

/* A line that grazes a disc meets it in a chord far shorter than its nodes are apart. The islands
 * of the nearest line so far show where to look. */
static htlr_status follow_line(nest *n, int level, double v, int count, const double *breaks,
                               htlr_integral *integral) {
    memory *known = &n->memories[level];
    htlr_islands islands = {0};
    double nearest = INFINITY;
    for (int64_t i = 0; i < htlr_min(known->count, MEMORY); i++) {
        const double distance = fabs(known->lines[i].u - n->u) + fabs(known->lines[i].v - v);
        if (distance < nearest) {
            nearest = distance;
            islands = known->lines[i].islands;
        }
    }
    HTLR_TRY(htlr_integrate_line(&n->lines[level], count, breaks, &islands, integral));
    if (islands.count) {
        const int64_t place = known->count++ % MEMORY;
        known->lines[place].u = n->u;
        known->lines[place].v = v;
        known->lines[place].islands = islands;
    }
    return HTLR_OK;
}

static htlr_status integrate_ray(nest *n, double v, htlr_integral *integral) {
    const htlr_cone *cone = n->cone;
    for (int k = 0; k < 3; k++)
        n->end[k] = cone->corner[k] + n->u * cone->edges[0][k] +
                    (cone->triangle ? n->u * v : v) * cone->edges[1][k];
    HTLR_TRY(follow_line(n, RAY, v, n->break_count, n->breaks, integral));
    if (!n->with_core)
        return HTLR_OK;
    htlr_integral core;
    htlr_line line = n->lines[RAY];
    line.integrand = along_core;
    line.absolute = fmax(line.absolute, line.relative * integral->magnitude);
    HTLR_TRY(htlr_integrate_line(&line, 2, (double[]){0, 1}, NULL, &core));
    n->lines[RAY].panels = line.panels;
    htlr_integral_add(integral, 1, &core);
    return HTLR_OK;
}

static htlr_status integrate_base(nest *n, int level, htlr_integral *integral) {
    double breaks[HTLR_LINE_BATCH];
    for (int i = 0; i <= n->base_panels; i++)
        breaks[i] = (double)i / n->base_panels;
    return follow_line(n, level, 0, n->base_panels + 1, breaks, integral);
}

static htlr_status along_v(void *context, int count, const double *v, htlr_integral *values) {
    for (int i = 0; i < count; i++)
        HTLR_TRY(integrate_ray(context, v[i], &values[i]));
    return HTLR_OK;
}

static htlr_status along_u(void *context, int count, const double *u, htlr_integral *values) {
    nest *n = context;
    for (int i = 0; i < count; i++) {
        htlr_integral across;
        n->u = u[i];
        HTLR_TRY(n->kernel->dim == 2 ? integrate_ray(n, 0, &across)
                                     : integrate_base(n, 1, &across));
        values[i] = (htlr_integral){0};
        htlr_integral_add(&values[i], n->cone->triangle ? 2 * u[i] : 1, &across);
    }
    return HTLR_OK;
}

/* All the cones, between the breaks. A cone leaves half of the budget to those that follow. */
static htlr_status integrate_star(nest *n, htlr_integral *integral) {
    *integral = (htlr_integral){0};
    for (int c = 0; c < n->star->cone_count; c++) {
        const int64_t kept = c + 1 < n->star->cone_count ? n->budget / 2 : 0;
        htlr_integral mean;
        n->cone = &n->star->cones[c];
        n->u = 0;
        for (int level = 0; level <= RAY; level++)
            n->memories[level].count = 0;
        n->budget -= kept;
        HTLR_TRY(n->kernel->dim == 1 ? integrate_ray(n, 0, &mean) : integrate_base(n, 0, &mean));
        n->budget += kept;
        htlr_integral_add(integral, n->cone->volume, &mean);
    }
    return HTLR_OK;
}

/* An inner line's error is noise to the outer one, so it gets the smaller share. */
static void set_goal(nest *n, htlr_goal goal, int order) {
    htlr_panel_rule_fill(order, &n->rule);
    for (int level = 0; level <= RAY; level++) {
        const double share = ldexp(1, level == RAY ? 1 - n->kernel->dim : -level);
        n->lines[level].absolute = share * goal.absolute / n->star->volume;
        n->lines[level].relative = share * goal.relative;
    }
}

/* Shells `first` to `last` - 1, each in `panels` equal parts and, if that is no whole number, a
 * rest. */
static htlr_status set_breaks(nest *n, int first, int last, double panels) {
    const int each = (int)ceil(panels);
    n->break_count = (last - first) * each + 1;
    double *breaks = htlr_arena_grow(n->arena, n->breaks, n->break_count, sizeof *breaks);
    if (!breaks)
        return HTLR_ERROR_MEMORY;
    n->breaks = breaks;
    for (int i = 0; i < n->break_count; i++)
        breaks[i] = ldexp(1 + i % each / panels, i / each - last);
    return HTLR_OK;
}

static void prepare(nest *n, const htlr_kernel *kernel, const htlr_star *star, bool thorough,
                    htlr_arena *arena) {
    static const htlr_integrand_fn INTEGRANDS[3] = {along_u, along_v, along_ray};
    n->kernel = kernel;
    n->star = star;
    n->arena = arena;
    n->budget = BUDGET;
    n->evaluations = 0;
    n->breaks = NULL;
    for (int level = 0; level <= RAY; level++)
        n->lines[level] = (htlr_line){.integrand = INTEGRANDS[level],
                                      .context = n,
                                      .rule = &n->rule,
                                      .max_splits = MAX_SPLITS[thorough][kernel->dim - 1],
                                      .budget = &n->budget,
                                      .arena = arena};
}

/* ---- The scan ---- */

typedef struct findings {
    int band;         /* shells as far in as the last rough one */
    double panels;    /* across a shell, so that every ray sees the narrowest feature */
    bool weak;        /* the shells fade fast */
    double magnitude; /* of the cell, were it all like these rays */
} findings;

static void aim_ray(nest *n, int ray) {
    for (int k = 0; k < 3; k++)
        n->end[k] = n->star->rays[ray][k];
}

static htlr_status gauss_across(nest *n, const htlr_ray_rule *gauss, int shell,
                                htlr_integral *integral) {
    double t[HTLR_MAX_GAUSS_ORDER] = {0};
    htlr_integral values[HTLR_MAX_GAUSS_ORDER];
    for (int i = 0; i < gauss->count; i++)
        t[i] = ldexp(gauss->nodes[i], -shell);
    HTLR_TRY(along_ray(n, gauss->count, t, values));
    *integral = (htlr_integral){0};
    for (int i = 0; i < gauss->count; i++)
        htlr_integral_add(integral, ldexp(gauss->weights[i], -shell), &values[i]);
    return HTLR_OK;
}

static htlr_status adapt_across(nest *n, int shell, double panels, htlr_integral *integral) {
    HTLR_TRY(set_breaks(n, shell, shell + 1, panels));
    return htlr_integrate_line(&n->lines[RAY], n->break_count, n->breaks, NULL, integral);
}

/* Thins out the panels until a feature is missed. Luck puts that off, seldom by a factor of four.
 */
static htlr_status measure_feature(nest *n, int shell, double panels, const htlr_integral *truth,
                                   double negligible, findings *found) {
    while (4 * panels > found->panels && panels > 1) {
        htlr_integral thin;
        HTLR_TRY(adapt_across(n, shell, 0.85 * panels, &thin));
        if (htlr_integral_distance(&thin, truth) > negligible + 4 * (thin.error + truth->error))
            found->panels = 4 * panels;
        panels *= 0.85;
    }
    return HTLR_OK;
}

/* Without `measure`, it stops at the first rough shell. */
static htlr_status scan_rays(nest *n, htlr_scan scan, htlr_goal goal, bool measure,
                             findings *found) {
    const int rays = n->star->ray_count;
    const int shells = (int)htlr_min(scan.shells, htlr_shells_within(rounding_of(n->star)));
    htlr_integral plain[HTLR_MAX_SHELLS * HTLR_MAX_RAYS];
    double magnitudes[HTLR_MAX_SHELLS] = {0};
    htlr_ray_rule gauss;
    htlr_ray_rule_fill(1, scan.order, false, 1, 0.5, 1, &gauss);
    *found = (findings){0};
    for (int i = 0; i < shells * rays; i++) {
        aim_ray(n, i % rays);
        HTLR_TRY(gauss_across(n, &gauss, i / rays, &plain[i]));
        magnitudes[i / rays] += plain[i].magnitude;
        found->magnitude += plain[i].magnitude * n->star->volume / rays;
    }
    found->weak = shells > 1 && magnitudes[shells - 1] <= 0.6 * magnitudes[shells - 2];

    /* Other rays meet a feature elsewhere, where the rule may do far worse. */
    const double negligible =
        fmax(fmax(goal.relative / 8, PRECISION / 2) * found->magnitude, goal.absolute / 4);
    set_goal(n, (htlr_goal){negligible / 2, PRECISION / 4}, HTLR_MAX_PANEL_ORDER);
    for (int i = 0; i < shells * rays && (measure || !found->band); i++) {
        const int shell = i / rays;
        const double panels = fmax(1, ldexp(scan.panels, -(shell / 2))),
                     slack = negligible / n->star->volume;
        htlr_integral truth;
        aim_ray(n, i % rays);
        HTLR_TRY(adapt_across(n, shell, panels, &truth));
        if (htlr_integral_distance(&truth, &plain[i]) <= slack + 4 * plain[i].error)
            continue;
        found->band = shell + 1;
        if (measure)
            HTLR_TRY(measure_feature(n, shell, fmax(panels, 2), &truth, slack, found));
    }
    return HTLR_OK;
}

htlr_status htlr_is_rough(const htlr_kernel *kernel, const htlr_star *star, htlr_scan scan,
                          htlr_goal goal, bool *rough, int64_t *evaluations) {
    htlr_arena arena = {0};
    findings found = {0};
    nest n;
    prepare(&n, kernel, star, false, &arena);
    const htlr_status status = scan_rays(&n, scan, goal, false, &found);
    *rough = found.band > 0;
    *evaluations += n.evaluations;
    htlr_arena_release(&arena);
    return status;
}

/* ---- The integral ---- */

static htlr_status integrate_shell(void *context, int shell, htlr_integral *integral) {
    HTLR_TRY(set_breaks(context, shell, shell + 1, 1));
    return integrate_star(context, integral);
}

/* Rays cross the band of rough shells in one piece, since cutting them would crease the base.
 * Inside it, a strong singularity needs whole shells: they can cancel, and be extrapolated. */
static htlr_status run(nest *n, const findings *found, htlr_goal goal, htlr_integral *integral) {
    const double ease =
        fmax(goal.relative, found->magnitude > 0 ? goal.absolute / found->magnitude : 0);
    const int order = ease >= 1e-4 ? 9 : ease >= 3e-6 ? 13 : HTLR_MAX_PANEL_ORDER;
    set_goal(n, goal, order);
    n->with_core = found->weak;
    HTLR_TRY(set_breaks(n, 0, found->band,
                        ceil(found->panels * (HTLR_MAX_PANEL_ORDER - 1) / (order - 1))));
    HTLR_TRY(integrate_star(n, integral));
    if (found->weak)
        return HTLR_OK;

    const htlr_shell_series series = {.integrate = integrate_shell,
                                      .context = n,
                                      .first = found->band,
                                      .most = SERIES_SHELLS,
                                      .rounding = rounding_of(n->star),
                                      .allowance = goal.absolute};
    htlr_integral core;
    n->base_panels = 1;
    set_goal(n, (htlr_goal){goal.absolute / SERIES_SHELLS, goal.relative / 4}, order);
    HTLR_TRY(htlr_sum_shells(n->kernel, n->star->centre, &series, &core));
    core.magnitude = fabs(core.value[0]) + fabs(core.value[1]);
    htlr_integral_add(integral, 1, &core);
    return HTLR_OK;
}

static htlr_status integrate(nest *n, int panels, bool thorough, htlr_goal goal,
                             htlr_integral *integral) {
    findings found;
    HTLR_TRY(scan_rays(n, (htlr_scan){SCAN_SHELLS, panels, 16}, goal, true, &found));
    found.band = (int)htlr_max(found.band, LEAST_BAND[thorough]);
    found.panels = fmax(found.panels, 1.5);
    int base_panels = BASE_PANELS[thorough][n->kernel->dim - 1];
    const int64_t budget = thorough || n->kernel->tolerance > 0 ? BUDGET : UNCHECKED_BUDGET;
    htlr_goal aim = goal;
    for (int runs = 0; runs < MAX_RUNS; runs++) {
        const htlr_integral former = *integral;
        n->base_panels = base_panels;
        n->budget = budget;
        HTLR_TRY(run(n, &found, aim, integral));
        /* Lines measure their error against the magnitude, which is more where the value cancels.
         */
        aim.absolute = htlr_goal_error(goal, integral);
        aim.relative = integral->magnitude > 0 ? aim.absolute / integral->magnitude : goal.relative;
        /* Where many small jumps keep the panels' errors up, they mostly cancel. */
        if (runs)
            integral->error =
                fmax(2 * htlr_integral_distance(&former, integral), integral->error / 8);
        if ((runs || !thorough) && integral->error <= 3 * htlr_goal_error(goal, integral))
            break;
        if (n->evaluations > budget && (runs || !thorough))
            break;
        found.panels = 1.5 * found.panels + 0.5;
        base_panels += (base_panels + 1) / 2;
    }
    return HTLR_OK;
}

htlr_status htlr_integrate_cones(const htlr_kernel *kernel, const htlr_star *star, int panels,
                                 bool thorough, htlr_goal goal, htlr_integral *integral,
                                 int64_t *evaluations) {
    htlr_arena arena = {0};
    nest n;
    prepare(&n, kernel, star, thorough, &arena);
    *integral = (htlr_integral){0};
    goal.relative = fmax(goal.relative, 16 * rounding_of(star));
    const htlr_status status = integrate(&n, panels, thorough, goal, integral);
    *evaluations += n.evaluations;
    htlr_arena_release(&arena);
    return status;
}
