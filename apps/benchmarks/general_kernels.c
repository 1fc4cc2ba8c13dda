/* In the formulas, r = |x - y|, G is Laplace's kernel, and x3 = 0 in 2D. The medium is
 *
 *     m(x) = sin(2 pi x1 + 1) cos(pi (x2 + x3)),
 *
 * and c = (0.4, 0.55, 0.45), without its last coordinate in 2D. */
#include "general_kernels.h"

#include <math.h>

typedef struct point_pair {
    int dim;
    double x[3], y[3], r;
} point_pair;

static inline int evaluate(double (*formula)(const point_pair *), void *context, int dim,
                           int64_t count, const double *x, const double *y, double *values) {
    (void)context;
    for (int64_t i = 0; i < count; i++) {
        point_pair p = {dim,
                        {x[i], x[count + i], dim == 3 ? x[2 * count + i] : 0},
                        {y[i], y[count + i], dim == 3 ? y[2 * count + i] : 0},
                        0};
        const double d[] = {p.x[0] - p.y[0], p.x[1] - p.y[1], p.x[2] - p.y[2]};
        p.r = sqrt(d[0] * d[0] + d[1] * d[1] + d[2] * d[2]);
        values[i] = formula(&p);
    }
    return 0;
}

/* A callback for each formula, so that the formula is inlined as in a user's loop. */
#define KERNEL(formula, label)                                                                     \
    static int formula##_callback(void *context, int dim, int64_t count, const double *x,          \
                                  const double *y, double *values) {                               \
        return evaluate(formula, context, dim, count, x, y, values);                               \
    }                                                                                              \
    const compared_kernel formula##_kernel = {label, .callback = formula##_callback}

static double green(int dim, double r) {
    return dim == 2 ? -log(r) / (2 * M_PI) : 1 / (4 * M_PI * r);
}

static double medium(const double *x) {
    return sin(2 * M_PI * x[0] + 1) * cos(M_PI * (x[1] + x[2]));
}

/* |x - c|^2 */
static double from_centre(int dim, const double *x) {
    const double d[] = {x[0] - 0.4, x[1] - 0.55, dim == 3 ? x[2] - 0.45 : 0};
    return d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
}

/* exp(-r / (0.1 (2 + x1 + y2))) */
static double decay(const point_pair *p) {
    return exp(-p->r / (0.1 * (2 + p->x[0] + p->y[1])));
}
KERNEL(decay, "decay");

/* G v(y), with v(y) = 1 / (1 + 10 |y - c|^2) */
static double weighted_green(const point_pair *p) {
    return green(p->dim, p->r) / (1 + 10 * from_centre(p->dim, p->y));
}

/* (1 + 0.8 m(x)) G v(y) */
static double scaled(const point_pair *p) {
    return (1 + 0.8 * medium(p->x)) * weighted_green(p);
}
KERNEL(scaled, "scaled");

/* exp(-|x - c|^2 / (2 0.03^2)) G v(y) */
static double bump(const point_pair *p) {
    return exp(-from_centre(p->dim, p->x) / (2 * 0.03 * 0.03)) * weighted_green(p);
}
KERNEL(bump, "bump");

static double screened_coulomb(double kappa_x, double kappa_y, double r) {
    return exp(-(kappa_x + kappa_y) / 2 * r) / (4 * M_PI * r);
}

/* exp(-r (kappa(x) + kappa(y)) / 2) / (4 pi r), in 2D too, with kappa = 6 + 4 m */
static double screened(const point_pair *p) {
    return screened_coulomb(6 + 4 * medium(p->x), 6 + 4 * medium(p->y), p->r);
}
KERNEL(screened, "screened");

/* The same, with kappa = 10 where |x - c| < 0.3, and 1 outside that sphere */
static double jump(const point_pair *p) {
    return screened_coulomb(from_centre(p->dim, p->x) < 0.3 * 0.3 ? 10 : 1,
                            from_centre(p->dim, p->y) < 0.3 * 0.3 ? 10 : 1, p->r);
}
KERNEL(jump, "jump");

/* Riesz's potential r^(alpha(x) - dim), of the order alpha = dim / 2 + 0.4 m */
static double power(const point_pair *p) {
    return pow(p->r, 0.4 * medium(p->x) - p->dim / 2.0);
}
KERNEL(power, "power");

/* S(x) has the principal lengths l and l / 2 in the plane of x1 and x2, turned by the angle
 * pi (x1 + x2) / 4, and l along x3, where l = 0.2 (1 + 0.5 m(x)). */
typedef struct ellipsoid {
    double s11, s12, s22, s33;
} ellipsoid;

static ellipsoid ellipsoid_at(const double *x) {
    const double length = 0.2 * (1 + 0.5 * medium(x)), square = length * length;
    const double twice = M_PI * (x[0] + x[1]) / 2, mean = 0.625 * square, gap = 0.375 * square;
    return (ellipsoid){mean + gap * cos(twice), gap * sin(twice), mean - gap * cos(twice), square};
}

static double determinant(int dim, ellipsoid s) {
    return (s.s11 * s.s22 - s.s12 * s.s12) * (dim == 3 ? s.s33 : 1);
}

/* Paciorek's Matern covariance of smoothness 3/2. With S = (S(x) + S(y)) / 2 and
 * z^2 = 3 (x - y)' S^-1 (x - y), it is |S(x)|^(1/4) |S(y)|^(1/4) |S|^(-1/2) (1 + z) exp(-z). */
static double rotating(const point_pair *p) {
    const ellipsoid a = ellipsoid_at(p->x), b = ellipsoid_at(p->y);
    const ellipsoid s = {(a.s11 + b.s11) / 2, (a.s12 + b.s12) / 2, (a.s22 + b.s22) / 2,
                         (a.s33 + b.s33) / 2};
    const double d1 = p->x[0] - p->y[0], d2 = p->x[1] - p->y[1], d3 = p->x[2] - p->y[2];
    const double in_plane = s.s22 * d1 * d1 - 2 * s.s12 * d1 * d2 + s.s11 * d2 * d2;
    const double z = sqrt(3 * (in_plane / determinant(2, s) + d3 * d3 / s.s33));
    const double overlap =
        sqrt(determinant(p->dim, a) * determinant(p->dim, b)) / determinant(p->dim, s);
    return sqrt(overlap) * (1 + z) * exp(-z);
}
KERNEL(rotating, "rotating");

/* The same with S = l^2 I, for the lengths at x and at y. */
static double isotropic(const point_pair *p, double a, double b) {
    const double square = (a * a + b * b) / 2, overlap = a * b / square,
                 z = p->r * sqrt(3 / square);
    return overlap * (p->dim == 3 ? sqrt(overlap) : 1) * (1 + z) * exp(-z);
}

/* l = 0.1 (1 + |x|^2 / dim), which doubles across the box */
static double paciorek(const point_pair *p) {
    const double *x = p->x, *y = p->y;
    return isotropic(p, 0.1 * (1 + (x[0] * x[0] + x[1] * x[1] + x[2] * x[2]) / p->dim),
                     0.1 * (1 + (y[0] * y[0] + y[1] * y[1] + y[2] * y[2]) / p->dim));
}
KERNEL(paciorek, "paciorek");

/* l = 0.2 (1 + 0.5 m(x)) */
static double wavy(const point_pair *p) {
    return isotropic(p, 0.2 * (1 + 0.5 * medium(p->x)), 0.2 * (1 + 0.5 * medium(p->y)));
}
KERNEL(wavy, "wavy");

/* The mean of sin(t) between a and b. */
static double mean_sine(double a, double b) {
    const double half = (a - b) / 2;
    return sin((a + b) / 2) * (half == 0 ? 1 : sin(half) / half);
}

/* m is the mean of two plane waves: the sines of these phases, for sign = 1 and -1. */
static double phase(const double *x, double sign) {
    return 2 * M_PI * x[0] + 1 + sign * M_PI * (x[1] + x[2]);
}

/* Radiative transfer: exp(-depth) / r^(dim - 1), where the depth is the integral of 3 + 2 m along
 * the ray from y to x */
static double transfer(const point_pair *p) {
    const double depth = p->r * (3 + mean_sine(phase(p->x, 1), phase(p->y, 1)) +
                                 mean_sine(phase(p->x, -1), phase(p->y, -1)));
    return exp(-depth) / (p->dim == 3 ? p->r * p->r : p->r);
}
KERNEL(transfer, "transfer");

/* G(x - y) + G(x - y*), with y* the mirror image of y in the face where the last coordinate is 0 */
static double half_space(const point_pair *p) {
    const double image = sqrt(p->r * p->r + 4 * p->x[p->dim - 1] * p->y[p->dim - 1]);
    return green(p->dim, p->r) + green(p->dim, image);
}
KERNEL(half_space, "half-space");
