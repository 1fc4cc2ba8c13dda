#include "measure/random_trial.h"

#include <math.h>
#include <stdio.h>

#include "base/numbers.h"

typedef enum family { BUILT_IN, INVARIANT_CALLBACK, MODULATED, WARPED } family;
typedef enum profile { POWER, LOGARITHM, GAUSSIAN, SCREENED, MULTIQUADRIC, PROFILES } profile;
typedef enum wave { STILL, STANDING, OUTGOING, PLANE } wave;
typedef enum cut { UNCUT, SHARP, TAPERED } cut;

/* k = profile(r / length) angular(d / r) wave(r) cut(r), for d = x - y - shift. */
typedef struct recipe {
    profile profile;
    double length, power;
    int degrees[3]; /* of each coordinate of d / r */
    double mean;    /* taken from that product */
    wave wave;
    double wavenumber;
    cut cut;
    double radius, shift[3];
    double slopes[2][3]; /* of the phases on which a general kernel depends, for x and for y */
} recipe;

static recipe kernel;
static random_trial drawn;
static uint64_t stream, draws;

static double uniform(double low, double high) {
    return low + (high - low) * htlr_random_uniform(stream, draws++);
}

static double log_uniform(double low, double high) {
    return exp(uniform(log(low), log(high)));
}

static bool chance(double probability) {
    return uniform(0, 1) < probability;
}

static int one_of(int count) {
    return (int)uniform(0, count);
}

/* ---- Formulas ---- */

static double profile_at(double s) {
    switch (kernel.profile) {
    case POWER:
        return pow(s, -kernel.power);
    case LOGARITHM:
        return log(s);
    case GAUSSIAN:
        return exp(-0.5 * s * s);
    case SCREENED:
        return exp(-s) * (kernel.power > 0 ? 1 / s : 1);
    default:
        return 1 / sqrt(1 + s * s);
    }
}

static double complex stretched(const double x[3], const double y[3], double stretch) {
    double d[3], angular = 1;
    for (int k = 0; k < 3; k++)
        d[k] = x[k] - y[k] - kernel.shift[k];
    const double r = distance(d, (double[3]){0});
    if (kernel.cut != UNCUT && stretch * r >= kernel.radius)
        return 0;
    for (int k = 0; k < 3; k++)
        for (int i = 0; i < kernel.degrees[k]; i++)
            angular *= d[k] / (kernel.profile == POWER ? r : kernel.length);
    const double rest = 1 - stretch * r / kernel.radius;
    const double value = profile_at(stretch * r / kernel.length) * (angular - kernel.mean) *
                         (kernel.cut == TAPERED ? rest * rest * rest * rest * (5 - 4 * rest) : 1);
    const double phase = kernel.wavenumber * (kernel.wave == PLANE ? 0.8 * d[0] - 0.6 * d[1] : r);
    return kernel.wave == STILL      ? value
           : kernel.wave == STANDING ? value * cos(phase)
                                     : value * (cos(phase) + I * sin(phase));
}

static double complex invariant(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return stretched(x, y, 1);
}

static double swell(const double slope[3], const double x[3]) {
    return 1 + 0.6 * sin(slope[0] * x[0] + slope[1] * x[1] + slope[2] * x[2]);
}

static double left(const double x[3]) {
    return swell(kernel.slopes[0], x);
}

static double right(const double y[3]) {
    return swell(kernel.slopes[drawn.trial.declarations & SYMMETRIC ? 0 : 1], y);
}

static double complex modulated(int dim, const double x[3], const double y[3]) {
    return left(x) * right(y) * invariant(dim, x, y);
}

static double complex warped(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return stretched(x, y, 2 / (left(x) + right(y)));
}

static double complex built_in(int dim, const double x[3], const double y[3]) {
    const double r = distance(x, y), s = r / kernel.length, k = kernel.wavenumber;
    if (kernel.wave == OUTGOING)
        return dim == 2 ? 0.25 * (I * j0(k * r) - y0(k * r))
                        : cexp(I * k * r) * (dim == 1 ? 0.5 * I / k : 1 / (4 * M_PI * r));
    if (kernel.profile == POWER)
        return dim == 1 ? -0.5 * r : laplace(dim, x, y);
    if (kernel.profile == GAUSSIAN)
        return profile_at(s);
    if (kernel.power > 0)
        return exp(-s) * (dim == 1 ? 0.5 * kernel.length : 1 / (4 * M_PI * r));
    return (1 + sqrt(3) * s) * exp(-sqrt(3) * s);
}

/* ---- Draws ---- */

/* Each size and tolerance is as far as a case can go in a fraction of a second. Returns the
 * diameter. */
static double draw_grid(family kind, bool stored, trial *t) {
    static const double MOST_CELLS[][3] = {{4e4, 4e4, 4e4}, {1e4, 5e3, 3e3}, {800, 800, 600}};
    const int dim = chance(0.2) ? 1 : chance(0.6) ? 2 : 3;
    const double most = MOST_CELLS[kind == WARPED ? 2 : kind == MODULATED || stored][dim - 1];
    const double cells = chance(0.1) ? log_uniform(1, most) : log_uniform(most / 12, most);
    const double flatness = chance(0.15) ? 8 : 1.5, stretch = chance(0.5) ? 1 : chance(0.8) ? 2 : 8;
    const double size = chance(0.5) ? 1 : log_uniform(1e-2, 1e2);
    double ratios[3], product = 1, diameter = 0;
    for (int k = 0; k < dim; k++)
        product *= ratios[k] = log_uniform(1 / flatness, flatness);
    for (int k = 0; k < dim; k++) {
        t->shape[k] = htlr_max(llround(ratios[k] * pow(cells / product, 1.0 / dim)), 1);
        const double side =
            size * (double)t->shape[k] / pow(cells, 1.0 / dim) * log_uniform(1 / stretch, stretch);
        t->lower[k] = chance(0.5) ? 0 : side * uniform(-1, 1);
        t->upper[k] = t->lower[k] + side;
        diameter = hypot(diameter, side);
    }
    const double tightest = dim == 3 && cells > 1500 ? 1e-6 : kind >= MODULATED ? 1e-10 : 1e-12;
    t->tolerance = log_uniform(chance(0.5) ? 1e-4 : tightest, 1e-2);
    return diameter;
}

static void draw_built_in(int dim) {
    const int which = one_of(5);
    const char *const formats[] = {"laplace", "gaussian:sigma=%.17g", "helmholtz:k=%.17g",
                                   "matern:nu=1.5,length=%.17g", "yukawa:kappa=%.17g"};
    const double values[] = {0, kernel.length, kernel.wavenumber, kernel.length, 1 / kernel.length};
    /* Yukawa's Bessel function in the plane is too slow for a reference. */
    const int name = which == 4 && dim == 2 ? 0 : which;
    kernel.profile = name == 0 ? POWER : name == 1 ? GAUSSIAN : SCREENED;
    kernel.wave = name == 2 ? OUTGOING : STILL;
    kernel.power = name == 4;
    (void)snprintf(drawn.name, sizeof drawn.name, formats[name], values[name]);
    drawn.trial.name = drawn.name;
}

/* Returns whether k(x - y) = k(y - x). */
static bool draw_callback(int dim, double diameter) {
    kernel.profile = chance(0.4) ? POWER : one_of(PROFILES);
    kernel.power = kernel.profile != POWER ? one_of(2)
                   : chance(0.5)           ? dim - 1 + 0.5 * one_of(4)
                                           : uniform(-1.5, dim + 3);
    const int degree = chance(0.45) ? 0 : 1 + one_of(3);
    for (int i = 0; i < degree; i++)
        kernel.degrees[one_of(dim)]++;
    if (dim > 1 && kernel.profile == POWER && degree == 2 && kernel.degrees[0] != 1 &&
        kernel.degrees[1] != 1)
        kernel.mean = 1.0 / dim;
    kernel.wave = chance(0.7) ? STILL : STANDING + one_of(3);
    kernel.cut = chance(0.75) ? UNCUT : SHARP + one_of(2);
    /* The edge of the support is dense, so in 2D and 3D it stays within some cells. */
    const double cell = diameter / pow((double)trial_size(&drawn.trial), 1.0 / dim) / sqrt(dim);
    kernel.radius = dim == 1 ? log_uniform(cell, cell + 0.4 * diameter)
                             : cell * log_uniform(1, dim == 2 ? 16 : 5);
    const bool smooth = kernel.profile == GAUSSIAN || kernel.profile == MULTIQUADRIC;
    const bool shifted = smooth && chance(0.25);
    for (int k = 0; k < dim; k++) {
        kernel.shift[k] = shifted ? kernel.length * uniform(-2, 2) : 0;
        kernel.slopes[0][k] = uniform(-5, 5) / diameter;
        kernel.slopes[1][k] = uniform(-5, 5) / diameter;
    }
    drawn.no_diagonal = (!smooth && kernel.power > dim - 0.5) || kernel.cut != UNCUT || chance(0.5);
    return degree % 2 == 0 && !shifted && kernel.wave != PLANE;
}

static void describe(family kind) {
    static const char *const KINDS[] = {"built in", "invariant", "modulated", "warped"};
    static const char *const NAMES[] = {"power", "log", "gaussian", "screened", "multiquadric"};
    const trial *t = &drawn.trial;
    (void)snprintf(drawn.text, sizeof drawn.text,
                   "%lldx%lldx%lld on %.3gx%.3gx%.3g, tol %.1e, %s %s, length %.3g, power %.3g, "
                   "degrees %d%d%d, wave %d of %.3g, cut %d at %.3g, periodic %d%d%d",
                   (long long)t->shape[0], (long long)t->shape[1], (long long)t->shape[2],
                   t->upper[0] - t->lower[0], t->upper[1] - t->lower[1], t->upper[2] - t->lower[2],
                   t->tolerance, KINDS[kind], t->name ? t->name : NAMES[kernel.profile],
                   kernel.length, kernel.power, kernel.degrees[0], kernel.degrees[1],
                   kernel.degrees[2], kernel.wave, kernel.wavenumber, kernel.cut, kernel.radius,
                   t->periodic[0], t->periodic[1], t->periodic[2]);
}

static void draw_any(bool stored, bool periodic) {
    static const family KINDS[] = {BUILT_IN,           BUILT_IN,
                                   INVARIANT_CALLBACK, INVARIANT_CALLBACK,
                                   INVARIANT_CALLBACK, INVARIANT_CALLBACK,
                                   INVARIANT_CALLBACK, MODULATED,
                                   MODULATED,          WARPED};
    static const formula FORMULAS[] = {built_in, invariant, modulated, warped};

    drawn = (random_trial){0};
    trial *t = &drawn.trial;
    const family kind = KINDS[one_of(sizeof KINDS / sizeof *KINDS)];
    const double diameter = draw_grid(kind, stored, t);
    const int dim = trial_dim(t);
    kernel = (recipe){.length = diameter * log_uniform(dim == 3 ? 0.02 : 0.003, 1),
                      .wavenumber = log_uniform(1, dim == 3 ? 25 : 100) / diameter,
                      .radius = diameter};
    bool symmetric = false;
    if (kind == BUILT_IN)
        draw_built_in(dim);
    else
        symmetric = draw_callback(dim, diameter) && chance(0.5);
    if (kernel.cut != UNCUT && dim > 1)
        t->tolerance = fmax(t->tolerance, 1e-8);
    t->formula = FORMULAS[kind];
    /* A general kernel's integral over each cell would take longer than all the rest. */
    t->rough_diagonal = kind >= MODULATED && (dim > 1 || trial_size(t) > 500);
    t->declarations = (kind <= INVARIANT_CALLBACK ? INVARIANT : 0) | (symmetric ? SYMMETRIC : 0) |
                      (kernel.wave >= OUTGOING ? COMPLEX : 0);
    drawn.factors = kind == MODULATED ? (factors){invariant, left, right}
                                      : (factors){.middle = kind == WARPED ? NULL : t->formula};
    for (int k = 0; periodic && k < dim; k++)
        t->periodic[k] = chance(0.7);
    describe(kind);
}

/* Laplace's kernel, or one that fades within some periods, and not to nothing within a cell. */
static bool has_image_sum(const trial *t) {
    double period = INFINITY, step = 0;
    for (int k = 0; k < trial_dim(t); k++)
        step = fmax(step, trial_step(t, k));
    for (int k = 0; k < 3; k++)
        period = t->periodic[k] ? fmin(period, t->upper[k] - t->lower[k]) : period;
    if (!(t->declarations & INVARIANT) || !isfinite(period))
        return false;
    if (t->name && kernel.wave == OUTGOING)
        return false;
    if (kernel.cut != UNCUT)
        return kernel.radius < period;
    return kernel.profile == POWER ? t->name != NULL
                                   : (kernel.profile == GAUSSIAN || kernel.profile == SCREENED) &&
                                         kernel.length < period && kernel.length > 0.1 * step;
}

const random_trial *draw_trial(uint64_t seed, bool stored, bool periodic) {
    stream = seed;
    draws = 0;
    do
        draw_any(stored, periodic);
    while (periodic && !has_image_sum(&drawn.trial));
    return &drawn;
}
