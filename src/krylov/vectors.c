#include "krylov/vectors.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"

/* A block of w stays in the first cache while the basis streams by, and a block of the basis in the
 * second between its two uses. */
enum { BLOCK = 512 };

/* For a loop that passes over that many vectors. */
static int threads_for(const htlr_space *space, int vectors) {
    return htlr_team_for_stream(space->placement, (double)space->length * vectors);
}

static htlr_status reduce(const htlr_space *space, double *values, int count, MPI_Op operation) {
    return htlr_mpi(
        MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, operation, space->placement->comm));
}

void htlr_combine(const htlr_space *space, double alpha, const double *x, double beta,
                  const double *y, double *out) {
    const int64_t length = space->length;
#pragma omp parallel num_threads(threads_for(space, 3))
    if (alpha == 0 && beta == 0) {
#pragma omp for simd
        for (int64_t i = 0; i < length; i++)
            out[i] = 0;
    } else if (alpha == 0 || beta == 0) {
        const double factor = alpha + beta, *term = alpha == 0 ? y : x;
#pragma omp for simd
        for (int64_t i = 0; i < length; i++)
            out[i] = factor * term[i];
    } else {
#pragma omp for simd
        for (int64_t i = 0; i < length; i++)
            out[i] = alpha * x[i] + beta * y[i];
    }
}

void htlr_shift_exponents(const htlr_space *space, int shift, const double *x, double *out) {
    enum { LONGEST = 1000 };
    do {
        const int step = (int)htlr_max(-LONGEST, htlr_min(shift, LONGEST));
        htlr_combine(space, ldexp(1, step), x, 0, x, out);
        shift -= step;
        x = out;
    } while (shift != 0);
}

static double block_dot(int size, const double *x, const double *y) {
    enum { CHAINS = 8 };
    double sums[CHAINS] = {0}, sum = 0;
    int i = 0;
    for (; i + CHAINS <= size; i += CHAINS)
#pragma omp simd
        for (int chain = 0; chain < CHAINS; chain++)
            sums[chain] += x[i + chain] * y[i + chain];
    for (; i < size; i++)
        sum += x[i] * y[i];
    for (int chain = 0; chain < CHAINS; chain++)
        sum += sums[chain];
    return sum;
}

htlr_status htlr_dot(const htlr_space *space, const double *weights, const double *x,
                     const double *y, double *dot) {
    double sum = 0;
#pragma omp parallel for num_threads(threads_for(space, 2)) reduction(+ : sum)
    for (int64_t first = 0; first < space->length; first += BLOCK) {
        const int size = (int)htlr_min(BLOCK, space->length - first);
        if (weights)
            for (int64_t i = first; i < first + size; i++)
                sum += weights[i >> (space->reals - 1)] * x[i] * y[i];
        else
            sum += block_dot(size, x + first, y + first);
    }
    *dot = sum;
    return reduce(space, dot, 1, MPI_SUM);
}

/* Where the squares leave the range, or those that underflow might count, they are summed again
 * with the largest entry near 1. */
htlr_status htlr_norm(const htlr_space *space, const double *x, double *norm) {
    double sum = 0;
    HTLR_TRY(htlr_dot(space, NULL, x, x, &sum));
    *norm = sqrt(sum);
    if (isnan(sum) || (sum > 0x1p-900 && isfinite(sum)))
        return HTLR_OK;
    HTLR_TRY(htlr_largest(space, x, norm));
    if (*norm == 0 || isinf(*norm))
        return HTLR_OK;
    const int exponent = (int)htlr_max(ilogb(*norm), -1000);
    const double factor = ldexp(1, -exponent);
    sum = 0;
    for (int64_t i = 0; i < space->length; i++)
        sum += (factor * x[i]) * (factor * x[i]);
    HTLR_TRY(reduce(space, &sum, 1, MPI_SUM));
    *norm = ldexp(sqrt(sum), exponent);
    return HTLR_OK;
}

htlr_status htlr_largest(const htlr_space *space, const double *x, double *largest) {
    double most = 0;
#pragma omp parallel for num_threads(threads_for(space, 1)) reduction(max : most)
    for (int64_t i = 0; i < space->length; i++)
        if (!(fabs(x[i]) <= most))
            most = isnan(x[i]) ? INFINITY : fabs(x[i]);
    *largest = most;
    return reduce(space, largest, 1, MPI_MAX);
}

static void subtract_block(int reals, htlr_basis_view basis, const double complex *factors,
                           int64_t first, int size, double *restrict w) {
    for (int j = 0; j < basis.count; j++) {
        const double *restrict v = basis.vectors[j] + first;
        const double real = creal(factors[j]), imaginary = cimag(factors[j]);
        if (reals == 1)
            for (int i = 0; i < size; i++)
                w[i] -= real * v[i];
        else
            for (int i = 0; i < size; i += 2) {
                w[i] -= real * v[i] - imaginary * v[i + 1];
                w[i + 1] -= real * v[i + 1] + imaginary * v[i];
            }
    }
}

void htlr_subtract_basis(const htlr_space *space, htlr_basis_view basis,
                         const double complex *factors, double scale, double *w) {
#pragma omp parallel for num_threads(threads_for(space, basis.count + 2))
    for (int64_t first = 0; first < space->length; first += BLOCK) {
        const int size = (int)htlr_min(BLOCK, space->length - first);
        subtract_block(space->reals, basis, factors, first, size, w + first);
        for (int i = 0; i < size; i++)
            w[first + i] *= scale;
    }
}

/* The imaginary part of v^H w is the real dot product of v and -i w. */
static void project_block(int reals, htlr_basis_view basis, int64_t first, int size,
                          const double *w, double *sums) {
    double turned[BLOCK];
    for (int i = 0; i < size && reals == 2; i += 2) {
        turned[i] = w[i + 1];
        turned[i + 1] = -w[i];
    }
    for (int j = 0; j < basis.count; j++) {
        sums[2 * j] += block_dot(size, basis.vectors[j] + first, w);
        if (reals == 2)
            sums[2 * j + 1] += block_dot(size, basis.vectors[j] + first, turned);
    }
    sums[2 * basis.count] += block_dot(size, w, w);
}

htlr_status htlr_project(const htlr_space *space, htlr_basis_view basis,
                         const double complex *factors, double *w, double complex *dots) {
    const int count = 2 * (basis.count + 1);
    double *sums = (double *)dots;
    memset(sums, 0, count * sizeof *sums);
#pragma omp parallel for num_threads(threads_for(space, basis.count + 2)) reduction(+ : sums[:count])
    for (int64_t first = 0; first < space->length; first += BLOCK) {
        const int size = (int)htlr_min(BLOCK, space->length - first);
        if (factors)
            subtract_block(space->reals, basis, factors, first, size, w + first);
        project_block(space->reals, basis, first, size, w + first, sums);
    }
    return reduce(space, sums, count, MPI_SUM);
}
