/* One side of a comparison, htlr's or FFTW's, with its vectors. Both take the slabs that FFTW-MPI
 * wants, and the same standard normal input. All functions are collective over the runner's comm.
 */
#ifndef HTLR_BENCHMARKS_COMPARE_RUNNER_H
#define HTLR_BENCHMARKS_COMPARE_RUNNER_H

#include "compared_kernel.h"
#include "fftw_convolution.h"
#include "htlr/htlr.h"

typedef struct setting {
    const compared_kernel *kernel;
    int64_t side;
    int dim;
    double tolerance;
    const char *simd; /* for HTLR_SIMD; NULL to leave it alone */
} setting;

typedef struct runner {
    MPI_Comm comm; /* MPI_COMM_NULL on a rank that sits this one out */
    htlr_problem *problem;
    htlr_operator *op; /* or else fft */
    fft_convolution *fft;
    fft_form form;    /* of the vectors, for htlr too */
    bool sums_images; /* for each entry that is checked */
    int vectors;
    int64_t reals; /* in y, and in x, of which a product may read fewer */
    void *x, *y;
    double seconds; /* of the best product so far; 0 before the first race */
    double build_seconds, flops, operator_bytes, kernel_values; /* htlr's, over all ranks */
    /* The most by which construction, planning and one product raised the resident memory,
     * summed over the ranks. The vectors were there before. */
    double peak_bytes;
} runner;

double unknowns(const setting *s);

/* Ends the job with the library's message unless the status is HTLR_OK. */
void require(htlr_status status);

/* Standard normal numbers on huge pages, as a tuned host would hold them. For free(). */
double *normal_vector(int64_t count);

/* Builds the operator and applies it once. False if the library refuses, and htlr_error_message()
 * then says why. The runner is to be released either way. */
bool start_htlr(MPI_Comm comm, const setting *s, int threads, runner *r);

/* The same, with the first `axes` periodic. */
bool start_periodic(MPI_Comm comm, const setting *s, int threads, int axes, runner *r);

/* The same for FFTW, with the diagonal of `op`. It ends the job if it fails. */
void start_fftw(MPI_Comm comm, const setting *s, bool single, htlr_operator *op, runner *r);

/* Gives htlr's runner new vectors, and applies it once. Fails as start_htlr does. */
bool set_vectors(runner *r, int vectors);

htlr_status multiply(const runner *r);

/* Of r's last product, against direct sums with the entries of `op`. */
double error_of(const runner *r, htlr_operator *op);

/* Safe on runners that are all zero. */
void release(int count, runner *runners);

#endif
