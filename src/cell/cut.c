#include "cell/cut.h"

#include <float.h>
#include <math.h>

#include "cell/pyramid.h"

enum {
    MAX_RAY_ORDER = 14,
    MAX_DEPTH = 10,
    MAX_ORDER = MAX_RAY_ORDER + MAX_DEPTH + 2,
    MAX_PATCHES = 600,
    MAX_BREAKS = 8,
    FINER = 2 /* points more, in the second of two rules */
};

/* A rectangle on the face at `side` of `axis`. Its outer coordinate comes first; in the plane that
 * is the third axis, and has no extent. */
typedef struct patch {
    int axis, side, depth, axes[2];
    double lower[2], upper[2];
    htlr_integral integral;
} patch;

typedef struct cutting {
    htlr_vicinity *vicinity;
    const htlr_surface *surface;
    int dim, face_order, ray_order, ray_power; /* t = s^power */
    double gap, ease;                          /* the surface's level; the goal over the integral */
    bool folded;                               /* some rays cross */
    htlr_ray_rule gauss[MAX_ORDER + 1];        /* on [0, 1], by order; filled as needed */

    /* Points that wait for their values, and the sum of those before. */
    int count;
    double points[HTLR_LINE_BATCH][3], weights[HTLR_LINE_BATCH];
    htlr_integral sum;

    double end[3]; /* of the ray on which the rule in t is chosen */
} cutting;

static const htlr_ray_rule *gauss_of(cutting *c, int order) {
    if (!c->gauss[order].count)
        htlr_ray_rule_fill(1, order, false, 1, 0, 1, &c->gauss[order]);
    return &c->gauss[order];
}

/* ---- Rays ---- */

static htlr_status flush(cutting *c) {
    const int64_t reals = htlr_kernel_reals(c->vicinity->kernel);
    double values[2 * HTLR_LINE_BATCH];
    if (c->count)
        HTLR_TRY(htlr_evaluate_nearby(c->vicinity, c->count, c->points, values));
    for (int64_t i = 0; i < c->count; i++)
        for (int64_t part = 0; part < reals; part++) {
            c->sum.value[part] += c->weights[i] * values[i * reals + part];
            c->sum.magnitude += fabs(c->weights[i] * values[i * reals + part]);
        }
    c->count = 0;
    return HTLR_OK;
}

/* Returns the weight of t^(dim - 1) dt over ds. */
static double place_on_ray(const cutting *c, const double p[3], const double *parts, int power,
                           double s, double point[3]) {
    const double t = power == 1 ? s : power == 2 ? s * s : s * s * s * s;
    double bend = 0, product = t;
    for (int d = 2; d <= c->surface->degree; d++) {
        product *= t;
        bend += parts[d] * (product - t);
    }
    for (int axis = 0; axis < 3; axis++)
        point[axis] = t * p[axis] + bend * c->surface->frame[2][axis];
    return power * (power == 1 ? 1 : power == 2 ? s : s * s * s) * (c->dim == 2 ? t : t * t);
}

/* `tilt` is the product of the surface's normal with the face's. */
static htlr_status add_ray(cutting *c, const double p[3], double tilt, double weight, int order) {
    const htlr_ray_rule *gauss = gauss_of(c, order);
    double parts[HTLR_SURFACE_DEGREE + 1], height = 1;
    const double level = htlr_surface_level(c->surface, p, parts);
    for (int d = 2; d <= c->surface->degree; d++)
        height += tilt * (d - 1) * parts[d];
    c->folded = c->folded || !(height > 0);
    double ends[] = {0, level > c->gap ? c->gap / level : 1, 1};
    for (int power = 1; power < c->ray_power; power *= 2)
        ends[1] = sqrt(ends[1]);
    if (c->count + 2 * order > HTLR_LINE_BATCH)
        HTLR_TRY(flush(c));
    for (int side = 0; side < 2 && !c->folded; side++) {
        const double length = ends[side + 1] - ends[side];
        for (int i = 0; length > 0 && i < order; i++, c->count++)
            c->weights[c->count] =
                weight * height * length * gauss->weights[i] *
                place_on_ray(c, p, parts, c->ray_power, ends[side] + length * gauss->nodes[i],
                             c->points[c->count]);
    }
    return HTLR_OK;
}

/* In s, with t = s^4. */
static htlr_status along_ray(void *context, int count, const double *s, htlr_integral *values) {
    cutting *c = context;
    const int64_t reals = htlr_kernel_reals(c->vicinity->kernel);
    double parts[HTLR_SURFACE_DEGREE + 1], k[2 * HTLR_LINE_BATCH];
    htlr_surface_level(c->surface, c->end, parts);
    for (int i = 0; i < count; i++)
        c->weights[i] = place_on_ray(c, c->end, parts, 4, s[i], c->points[i]);
    HTLR_TRY(htlr_evaluate_nearby(c->vicinity, count, c->points, k));
    for (int64_t i = 0; i < count; i++) {
        const htlr_integral value = {{k[i * reals], reals == 2 ? k[2 * i + 1] : 0}, 0, 0};
        values[i] = (htlr_integral){0};
        htlr_integral_add(&values[i], c->weights[i], &value);
        values[i].magnitude = fabs(values[i].value[0]) + fabs(values[i].value[1]);
        values[i].error = 4 * DBL_EPSILON * values[i].magnitude;
    }
    return HTLR_OK;
}

/* The shortest rule in t that matches an adaptive one, on the ray to the corner that is farthest
 * from the surface. A narrow feature about x leaves none, and the order 0. */
static htlr_status choose_ray_rule(cutting *c) {
    enum { MAX_SPLITS = 32 };
    const htlr_goal goal = c->vicinity->goal;
    const double volume =
        c->dim * c->vicinity->volume; /* by which a ray's integral is the cell's */
    htlr_arena arena = {0};

    htlr_integral truth;
    for (int axis = 0; axis < c->dim; axis++)
        c->end[axis] = c->surface->frame[2][axis] > 0 ? -1 : 1;

    htlr_line line = {.integrand = along_ray,
                      .context = c,
                      .rule = c->vicinity->panels,
                      .absolute = goal.absolute / volume / 8,
                      .relative = goal.relative / 8,
                      .max_splits = MAX_SPLITS,
                      .arena = &arena};
    const htlr_status status = htlr_integrate_line(&line, 2, (double[]){0, 1}, NULL, &truth);
    htlr_arena_release(&arena);
    HTLR_TRY(status);
    const double allowed = fmax(goal.absolute / volume, goal.relative * truth.magnitude);
    c->ease = truth.magnitude > 0 ? allowed / truth.magnitude : goal.relative;
    for (c->ray_order = 2; c->ray_order <= MAX_RAY_ORDER; c->ray_order++)
        for (c->ray_power = 1; c->ray_power <= 4; c->ray_power *= 2) {
            c->sum = (htlr_integral){0};
            HTLR_TRY(add_ray(c, c->end, 0, 1, c->ray_order));
            HTLR_TRY(flush(c));
            if (htlr_integral_distance(&c->sum, &truth) <= allowed / 2)
                return HTLR_OK;
        }
    c->ray_order = 0;
    return HTLR_OK;
}

/* ---- The crease on a patch ---- */

static void place_on_patch(const patch *p, double outer, double inner, double point[3]) {
    point[p->axis] = p->side;
    point[p->axes[0]] = outer;
    point[p->axes[1]] = inner;
}

static double level_at(const cutting *c, const patch *p, double outer, double inner) {
    double point[3], parts[HTLR_SURFACE_DEGREE + 1];
    place_on_patch(p, outer, inner, point);
    return htlr_surface_level(c->surface, point, parts);
}

/* An inner line; or the way of the inner lines' lower ends, upper ends or vertices. */
typedef struct track {
    const cutting *cutting;
    const patch *patch;
    enum { INNER, LOWER, UPPER, VERTEX } kind;
    double outer; /* of an inner line */
} track;

/* Of the parabola through the values at both ends and the middle, but not beyond the ends. */
static double vertex_of(double lower, double upper, double first, double middle, double last) {
    const double at = (first - last) / (2 * (first - 2 * middle + last));
    return (lower + upper) / 2 + (upper - lower) / 2 * fmax(-1, fmin(1, at));
}

/* Zero on the crease. */
static double excess(const track *t, double z) {
    const cutting *c = t->cutting;
    const patch *p = t->patch;
    const double lower = p->lower[1], upper = p->upper[1];
    if (t->kind == INNER)
        return level_at(c, p, t->outer, z) - c->gap;
    const double inner = t->kind == LOWER   ? lower
                         : t->kind == UPPER ? upper
                                            : vertex_of(lower, upper, level_at(c, p, z, lower),
                                                        level_at(c, p, z, (lower + upper) / 2),
                                                        level_at(c, p, z, upper));
    return level_at(c, p, z, inner) - c->gap;
}

/* A crease that is off by d costs only d^2. */
static const double CLOSE = 1e-7;

/* False position, in the Illinois form. */
static double find_root(const track *t, double a, double at_a, double b, double at_b) {
    enum { MOST_STEPS = 40 };
    for (int step = 0; step < MOST_STEPS; step++) {
        const double z = (a * at_b - b * at_a) / (at_b - at_a);
        if (fabs(z - b) < CLOSE)
            return z;
        const double value = excess(t, z);
        a = (value > 0) == (at_b > 0) ? a : b;
        at_a = (value > 0) == (at_b > 0) ? at_a / 2 : at_b;
        b = z;
        at_b = value;
    }
    return b;
}

/* In ascending order, with both ends. */
typedef struct breaks {
    int count;
    double at[MAX_BREAKS];
} breaks;

static void add_break(breaks *b, double z) {
    int place = b->count;
    for (int i = 0; i < b->count; i++)
        if (fabs(b->at[i] - z) < 10 * CLOSE)
            return;
    for (b->count++; place > 0 && b->at[place - 1] > z; place--)
        b->at[place] = b->at[place - 1];
    b->at[place] = z;
}

/* A track is nearly a parabola, and so has at most one root on each side of its vertex. An inner
 * line is broken there too if that lies beyond the surface, so that its levels can be graded. */
static void add_roots(const track *t, breaks *b) {
    const double lower = b->at[0], upper = b->at[b->count - 1];
    const double first = excess(t, lower), last = excess(t, upper);
    const double vertex = vertex_of(lower, upper, first, excess(t, (lower + upper) / 2), last);
    const double between = excess(t, vertex);
    if ((first > 0) != (between > 0))
        add_break(b, find_root(t, lower, first, vertex, between));
    if ((last > 0) != (between > 0))
        add_break(b, find_root(t, vertex, between, upper, last));
    if (t->kind == INNER && between > 0)
        add_break(b, vertex);
}

/* ---- Patches ---- */

typedef struct orders {
    int face, ray;
} orders;

/* Beyond the surface a ray's integral has a pole at the level zero, so no panel's levels differ by
 * more than a factor. */
static htlr_status add_panels(cutting *c, const track *line, double lower, double upper,
                              double weight, orders order) {
    static const double GRADING = 5;
    const patch *p = line->patch;
    const htlr_ray_rule *gauss = gauss_of(c, order.face);
    const double least = fmax(c->gap, c->ease);
    const double ratio = fmax(level_at(c, p, line->outer, upper), least) /
                         fmax(level_at(c, p, line->outer, lower), least);
    const int panels = (int)fmax(ceil(fabs(log(ratio)) / log(GRADING)), 1);
    double start = lower;
    for (int panel = 1; panel <= panels; panel++) {
        const double end =
            panel == panels
                ? upper
                : lower + (upper - lower) * (pow(ratio, (double)panel / panels) - 1) / (ratio - 1);
        for (int i = 0; i < order.face; i++) {
            double point[3];
            place_on_patch(p, line->outer, start + (end - start) * gauss->nodes[i], point);
            HTLR_TRY(add_ray(c, point, p->side * c->surface->frame[2][p->axis],
                             weight * (end - start) * gauss->weights[i], order.ray));
        }
        start = end;
    }
    return HTLR_OK;
}

static htlr_status add_line(cutting *c, const patch *p, double outer, double weight, orders order) {
    const track line = {c, p, INNER, outer};
    breaks inner = {2, {p->lower[1], p->upper[1]}};
    add_roots(&line, &inner);
    for (int i = 1; i < inner.count; i++)
        HTLR_TRY(add_panels(c, &line, inner.at[i - 1], inner.at[i], weight, order));
    return HTLR_OK;
}

static htlr_status sum_patch(cutting *c, const patch *p, const breaks *outer, orders order) {
    const htlr_ray_rule *gauss = gauss_of(c, order.face);
    const double unit = ldexp(c->vicinity->volume, -c->dim);
    c->sum = (htlr_integral){0};
    if (c->dim == 2)
        HTLR_TRY(add_line(c, p, 0, unit, order));
    for (int piece = 1; c->dim == 3 && piece < outer->count; piece++) {
        const double start = outer->at[piece - 1], length = outer->at[piece] - start;
        for (int i = 0; i < order.face; i++)
            HTLR_TRY(add_line(c, p, start + length * gauss->nodes[i],
                              unit * length * gauss->weights[i], order));
    }
    return flush(c);
}

/* The inner lines should cross the crease, and not run along it. */
static void choose_inner_axis(const cutting *c, patch *p) {
    const double outer = (p->lower[0] + p->upper[0]) / 2, inner = (p->lower[1] + p->upper[1]) / 2;
    if (fabs(level_at(c, p, p->upper[0], inner) - level_at(c, p, p->lower[0], inner)) >
        fabs(level_at(c, p, outer, p->upper[1]) - level_at(c, p, outer, p->lower[1])))
        *p = (patch){.axis = p->axis,
                     .side = p->side,
                     .depth = p->depth,
                     .axes = {p->axes[1], p->axes[0]},
                     .lower = {p->lower[1], p->lower[0]},
                     .upper = {p->upper[1], p->upper[0]}};
}

/* The finer rule's error is below a third of the difference even where the crease touches a line,
 * and the error falls only as the fifth power of the order. Splitting a patch lengthens its rule in
 * t, as the far side may need more than the near one. */
static htlr_status integrate_patch(cutting *c, patch *p) {
    choose_inner_axis(c, p);
    breaks outer = {2, {p->lower[0], p->upper[0]}};
    for (int kind = LOWER; c->dim == 3 && kind <= VERTEX; kind++)
        add_roots(&(track){c, p, kind, 0}, &outer);
    const orders order = {c->face_order, c->ray_order + p->depth};
    HTLR_TRY(sum_patch(c, p, &outer, order));
    const htlr_integral coarse = c->sum;
    HTLR_TRY(sum_patch(c, p, &outer, (orders){order.face + FINER, order.ray + FINER}));
    p->integral = c->sum;
    p->integral.error = htlr_integral_distance(&coarse, &c->sum) / 3;
    return HTLR_OK;
}

/* Appends the halves or quarters of `whole`. */
static htlr_status split(cutting *c, patch whole, patch *patches, int *count) {
    for (int part = 0; part < 1 << (c->dim - 1); part++) {
        patch *p = &patches[(*count)++];
        *p = whole;
        p->depth++;
        for (int k = 0; k < 2; k++)
            *(part >> (1 - k) & 1 ? &p->lower[k] : &p->upper[k]) =
                (whole.lower[k] + whole.upper[k]) / 2;
        HTLR_TRY(integrate_patch(c, p));
    }
    return HTLR_OK;
}

htlr_status htlr_integrate_cut(htlr_vicinity *vicinity, const htlr_surface *surface,
                               htlr_integral *integral, bool *done) {
    cutting c = {.vicinity = vicinity,
                 .surface = surface,
                 .dim = vicinity->kernel->dim,
                 .gap = surface->terms[0][0]};
    patch patches[MAX_PATCHES];
    int count = 0;
    *done = false;
    HTLR_TRY(choose_ray_rule(&c));
    if (!c.ray_order)
        return HTLR_OK;
    /* On a quarter of a face, each point gains a digit and a half. */
    c.face_order = (int)fmin(fmax(ceil(-0.65 * log10(c.ease)), 2), MAX_RAY_ORDER);
    for (int face = 0; face < 2 * c.dim; face++) {
        const int axis = face / 2, inner = (axis + 1) % c.dim;
        const double extent = c.dim - 2;
        const patch whole = {.axis = axis,
                             .side = face % 2 ? 1 : -1,
                             .depth = -1,
                             .axes = {3 - axis - inner, inner},
                             .lower = {-extent, -1},
                             .upper = {extent, 1}};
        HTLR_TRY(split(&c, whole, patches, &count));
    }
    while (!c.folded) {
        int worst = 0;
        htlr_integral sum = {0};
        for (int i = 0; i < count; i++) {
            htlr_integral_add(&sum, 1, &patches[i].integral);
            worst = patches[i].integral.error > patches[worst].integral.error ? i : worst;
        }
        *done = sum.error <= htlr_goal_error(vicinity->goal, &sum);
        if (*done)
            *integral = sum;
        const patch whole = patches[worst];
        if (*done || whole.depth == MAX_DEPTH || count + 3 > MAX_PATCHES)
            break;
        patches[worst] = patches[--count];
        HTLR_TRY(split(&c, whole, patches, &count));
    }
    return HTLR_OK;
}
