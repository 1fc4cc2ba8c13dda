/* A kernel k(x, y), built in or the caller's, evaluated a batch of pairs at a time. */
#ifndef HTLR_KERNEL_KERNEL_H
#define HTLR_KERNEL_KERNEL_H

#include "base/status.h"
#include "geometry/grid.h"
#include "htlr/problem.h"
#include "kernel/shape.h"

/* The central differences up to degree 5 in three dimensions. */
enum { HTLR_MAX_TAPS = 87, HTLR_MAX_TAP_REACH = 3 };

/* What K has beside its diagonal, beyond point values. */
typedef struct htlr_near_stencil {
    int count;
    const htlr_index *offsets; /* source minus target */
    const double *entries;     /* [tap][plane] */
} htlr_near_stencil;

typedef struct htlr_rule htlr_rule;

/* What a quadrature puts in place of a kernel's plain values and cell integrals on one grid: see
 * src/quadrature. Either function is NULL where the kernel's own way stands. Threads may share it.
 */
struct htlr_rule {
    /* As htlr_kernel_sample: off the diagonal, K over a cell's volume. */
    htlr_status (*sample)(const htlr_rule *rule, bool rough, int64_t count, const double *x,
                          const double *y, double *values);
    /* The diagonal of K. `centres` are three doubles each. */
    htlr_status (*diagonal)(const htlr_rule *rule, int count, const double *centres,
                            double *values);

    /* What `sample` does to the point values, for those who can use that. */
    int averages; /* over so many cells: 0, 1 or 2 */
    htlr_near_stencil stencil;

    /* With periodic axes all of the above take in the images, and so do the point values. */
    htlr_status (*sample_points)(const htlr_rule *rule, bool rough, int64_t count, const double *x,
                                 const double *y, double *values);
    const htlr_rule *open;    /* the rule without them, or NULL */
    unsigned null_components; /* bit k: K takes a constant in that component to zero */
    /* Not 0 where that is so for all. Added to k, times the identity, it gives constants about the
     * largest eigenvalue of the other vectors. */
    double lift;
};

/* A plain value: it may be copied, and owns nothing. */
typedef struct htlr_kernel {
    int dim;
    unsigned declarations; /* HTLR_KERNEL_* */
    int rows, columns;     /* of a value, where that is a matrix; 0 counts as 1 */
    /* A function of r alone, analytic for r > 0 and with no feature far narrower than its distance
     * from r = 0, oscillation apart. Samples then describe it, and construction need not look at
     * every offset of the grid. */
    bool radial;
    bool directed; /* radial only up to monomials in x - y, so not alike in all octants */
    double range;  /* if not 0: past this distance nothing reads it, and its values mean nothing */
    htlr_kernel_fn callback;   /* NULL for a built-in kernel */
    htlr_diagonal_fn diagonal; /* or NULL */
    void *context;
    int family;                           /* of a built-in kernel */
    double parameters[4];                 /* as builtin.h lays them out */
    const struct htlr_simd_kernels *simd; /* that a built-in kernel runs on */
    bool pointwise;                       /* the rule gives only the diagonal */
    bool rough; /* the rule may give its values to only a percent, as will do for norms */
    const htlr_rule *rule; /* or NULL */
    /* The relative error that its integral over a cell must not exceed, or 0 for no promise. It is
     * kept here so that all who integrate the kernel find the same value. */
    double tolerance;
} htlr_kernel;

static inline bool htlr_kernel_is(const htlr_kernel *kernel, unsigned declaration) {
    return (kernel->declarations & declaration) != 0;
}

/* The kernel's own values, whatever its rule makes of them. */
static inline htlr_kernel htlr_pointwise(const htlr_kernel *kernel) {
    htlr_kernel plain = *kernel;
    plain.pointwise = true;
    return plain;
}

static inline htlr_kernel htlr_without_images(const htlr_kernel *kernel) {
    htlr_kernel open = *kernel;
    open.rule = kernel->rule && kernel->rule->sample_points ? kernel->rule->open : kernel->rule;
    return open;
}

/* Over how many cells its values are averaged. */
static inline int htlr_kernel_averages(const htlr_kernel *kernel) {
    return kernel->rule && !kernel->pointwise ? kernel->rule->averages : 0;
}

static inline bool htlr_has_given_diagonal(const htlr_kernel *kernel) {
    return kernel->rule && kernel->rule->diagonal;
}

/* Doubles in one number: 1, or 2 for a complex kernel. */
static inline int htlr_kernel_reals(const htlr_kernel *kernel) {
    return htlr_kernel_is(kernel, HTLR_KERNEL_COMPLEX) ? 2 : 1;
}

static inline htlr_block_shape htlr_kernel_shape(const htlr_kernel *kernel) {
    return (htlr_block_shape){kernel->rows ? kernel->rows : 1,
                              kernel->columns ? kernel->columns : 1, htlr_kernel_reals(kernel),
                              false};
}

/* Doubles in one value. */
static inline int htlr_kernel_planes(const htlr_kernel *kernel) {
    return htlr_planes(htlr_kernel_shape(kernel));
}

static inline bool htlr_kernel_is_matrix(const htlr_kernel *kernel) {
    return kernel->rows > 1 || kernel->columns > 1;
}

/* One number of a matrix kernel's values, counted row by row. */
typedef struct htlr_kernel_part {
    htlr_kernel whole;
    int number;
} htlr_kernel_part;

/* That number's point values as a scalar kernel, for what takes only those. `part` must outlive it.
 */
htlr_kernel htlr_kernel_of_part(const htlr_kernel_part *part);

/* The kernel of a name that htlr_problem_set_kernel takes. A callback needs no such call: set
 * `dim`, `declarations`, `callback` and `context`, and leave the rest zero. */
htlr_status htlr_kernel_builtin(const char *name, int dim, htlr_kernel *kernel);

/* What a built-in kernel declares depends on the dimension. It takes its `simd` here too. */
void htlr_kernel_set_dim(htlr_kernel *kernel, int dim);

/* How many of `threads` may evaluate the kernel at once. */
static inline int htlr_kernel_threads(const htlr_kernel *kernel, int threads) {
    return htlr_kernel_is(kernel, HTLR_KERNEL_SERIAL) ? 1 : threads;
}

/* Arrays are those of htlr_kernel_fn. Fails with HTLR_ERROR_KERNEL where the callback does, or
 * where a value is not finite, naming the pair. The caller keeps x = y out of the batch unless the
 * kernel is HTLR_KERNEL_FINITE. */
htlr_status htlr_kernel_evaluate(const htlr_kernel *kernel, int64_t count, const double *x,
                                 const double *y, double *values);

/* The same, but values that are not finite are passed on. */
htlr_status htlr_kernel_sample(const htlr_kernel *kernel, int64_t count, const double *x,
                               const double *y, double *values);

/* As htlr_kernel_evaluate, on any pairs. Where x = y, a kernel that is not HTLR_KERNEL_FINITE is
 * not asked, and has the value 0. x and y may be overwritten. */
htlr_status htlr_kernel_between(const htlr_kernel *kernel, int64_t count, double *x, double *y,
                                double *values);

/* "(0.25, 0.5)": point i of a batch of `count`, for a message. */
typedef struct htlr_point_text {
    char text[80];
} htlr_point_text;

htlr_point_text htlr_describe_point(int dim, int64_t count, const double *points, int64_t i);

#endif
