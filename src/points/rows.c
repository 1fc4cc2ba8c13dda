#include "points/rows.h"

#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "points/bases/nodes.h"
#include "points/product.h"
#include "tensor/lapack.h"

enum { SEED = 0x4085 };

/* Of the weighted entries of each row; but the last is the peak of the kernel alone. */
typedef struct row_sizes {
    double norms[HTLR_ROWS], sums[HTLR_ROWS], peaks[HTLR_ROWS], bare[HTLR_ROWS];
} row_sizes;

static double trial_value(const htlr_cloud *cloud, const htlr_exact_rows *rows, int trial,
                          int channel, int64_t site) {
    const uint64_t seed = SEED + 32 * (uint64_t)cloud->placement->rank + channel;
    return rows->weights[site] * (trial                              ? 1 - 0.05 * channel
                                  : htlr_random_bits(seed, site) & 1 ? 1
                                                                     : -1);
}

static htlr_status gather_weights(const htlr_cloud *cloud, htlr_arena *arena,
                                  htlr_exact_rows *rows) {
    const htlr_gateway *gateway = &cloud->gateways[HTLR_SOURCES];
    double *weights =
        HTLR_TAKE(arena, gateway->away + cloud->tree.sites[HTLR_SOURCES].count, double);
    HTLR_TRY(htlr_agree(cloud->placement->comm, arena->status));
    rows->weights = weights + gateway->away;
    for (int64_t i = 0; i < gateway->count; i++)
        rows->weights[gateway->places[i]] += cloud->weights ? fabs(cloud->weights[i]) : 1;
    return htlr_link_run(&cloud->gates[HTLR_SOURCES], false, (htlr_channels){rows->weights, 0, 1});
}

/* One from each of so many equal runs of the tree's order. */
static htlr_status choose_rows(const htlr_cloud *cloud, htlr_exact_rows *rows, double *x) {
    const htlr_sites *own = &cloud->tree.sites[HTLR_TARGETS];
    const int64_t total = cloud->tree.clusters->counts[HTLR_TARGETS];
    int64_t end = 0;
    HTLR_TRY(
        htlr_mpi(MPI_Scan(&own->count, &end, 1, MPI_INT64_T, MPI_SUM, cloud->placement->comm)));
    const int64_t images = cloud->tree.repetition ? cloud->tree.repetition->count : 1;
    rows->count = (int)htlr_min(htlr_max(4, HTLR_ROWS * 27 / htlr_max(images, 27)), total);
    for (int row = 0; row < rows->count; row++) {
        const int64_t site =
            (int64_t)((row + htlr_random_uniform(SEED, row)) * (double)total / rows->count) -
            (end - own->count);
        rows->sites[row] = site >= 0 && site < own->count ? site : -1;
        for (int k = 0; k < cloud->tree.dim && rows->sites[row] >= 0; k++)
            x[k * HTLR_ROWS + row] = own->x[k * own->count + site];
    }
    return htlr_reduce(cloud->placement->comm, HTLR_OK, x, 3 * HTLR_ROWS, MPI_SUM);
}

/* The same for one row, on some sources. */
typedef struct piece_size {
    double norm, sum, peak, bare;
} piece_size;

static piece_size measure_piece(int count, int planes, const double *values,
                                const double *weights) {
    piece_size piece = {0};
    for (int plane = 0; plane < planes; plane++, values += count) {
        double energy = 0, sum = 0, peak = 0, bare = piece.bare;
#pragma omp simd reduction(+ : energy, sum) reduction(max : peak, bare) simdlen(8)
        for (int i = 0; i < count; i++) {
            const double size = fabs(values[i]) * weights[i];
            energy += size * size;
            sum += size;
            peak = size > peak ? size : peak;
            bare = fabs(values[i]) > bare ? fabs(values[i]) : bare;
        }
        piece = (piece_size){hypot(piece.norm, isnormal(energy) ? sqrt(energy) : peak),
                             piece.sum + sum, fmax(piece.peak, peak), bare};
    }
    return piece;
}

static void add_piece(piece_size piece, int row, row_sizes *sizes) {
    sizes->norms[row] = hypot(sizes->norms[row], piece.norm);
    sizes->sums[row] += piece.sum;
    sizes->peaks[row] = fmax(sizes->peaks[row], piece.peak);
    sizes->bare[row] = fmax(sizes->bare[row], piece.bare);
}

static void add_sums(const htlr_cloud *cloud, int count, const double *planes, const double *values,
                     double sums[HTLR_TRIALS][HTLR_MAX_SIDE * HTLR_MAX_REALS]) {
    for (int trial = 0; trial < HTLR_TRIALS; trial++)
        for (int input = 0; input < htlr_inputs(cloud->shape); input++, values += count)
            for (int output = 0; output < htlr_outputs(cloud->shape); output++) {
                const htlr_plane_use use = htlr_plane_between(cloud->shape, output, input);
                sums[trial][output] +=
                    use.sign * cloud->simd->dot(count, planes + use.plane * count, values);
            }
}

/* A kernel that fades is measured on the image of the sources where it is largest. */
static htlr_status sum_own_sources(htlr_cloud *cloud, htlr_arena *arena, const double *x,
                                   htlr_exact_rows *rows, row_sizes *sizes) {
    const htlr_sites *own = &cloud->tree.sites[HTLR_SOURCES];
    const int planes = htlr_planes(cloud->shape), inputs = htlr_inputs(cloud->shape);
    double *block =
        HTLR_TAKE(arena, (HTLR_ROWS * planes + HTLR_TRIALS * inputs) * HTLR_ROW_SIZE, double);
    const bool fades = !htlr_has_convention(&cloud->kernel);
    htlr_evaluator e;
    HTLR_TRY(htlr_evaluator_begin(&cloud->kernel, arena, &e));
    double *values = block + HTLR_ROWS * planes * HTLR_ROW_SIZE;
    for (int64_t first = 0; first < own->count; first += HTLR_ROW_SIZE) {
        const int count = (int)htlr_min(HTLR_ROW_SIZE, own->count - first);
        piece_size pieces[HTLR_ROWS] = {{0}};
        for (int line = 0; line < HTLR_TRIALS * inputs; line++)
            for (int i = 0; i < count; i++)
                values[line * count + i] =
                    trial_value(cloud, rows, line / inputs, line % inputs, first + i);
        for (int64_t image = 0;
             image < (cloud->tree.repetition ? cloud->tree.repetition->count : 1); image++) {
            double shift[3], moved[3 * HTLR_ROW_SIZE];
            htlr_image_shift(cloud->tree.repetition, image, shift);
            for (int k = 0; k < cloud->tree.dim && k < 3; k++)
                for (int i = 0; i < count; i++)
                    moved[k * count + i] = own->x[k * own->count + first + i] + shift[k];
            for (int row = 0; row < rows->count; row += e.tile) {
                const int64_t tile = htlr_min(e.tile, rows->count - row);
                HTLR_TRY(htlr_evaluate_block(&e, false, (htlr_point_set){tile, HTLR_ROWS, x + row},
                                             (htlr_point_set){count, count, moved}, block));
                for (int64_t t = 0; t < tile && (!image || fades); t++) {
                    const piece_size piece = measure_piece(
                        count, planes, block + t * planes * count, rows->weights + first);
                    pieces[row + t] =
                        !image || piece.norm > pieces[row + t].norm ? piece : pieces[row + t];
                }
                for (int64_t t = 0; t < tile; t++)
                    add_sums(cloud, count, block + t * planes * count, values, rows->sums[row + t]);
            }
        }
        for (int row = 0; row < rows->count; row++)
            add_piece(pieces[row], row, sizes);
    }
    cloud->evaluations += e.evaluations;
    return HTLR_OK;
}

static htlr_status add_over_ranks(MPI_Comm comm, htlr_status status, htlr_exact_rows *rows,
                                  row_sizes *sizes) {
    HTLR_TRY(htlr_reduce(comm, status, sizes->peaks, HTLR_ROWS, MPI_MAX));
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, sizes->bare, HTLR_ROWS, MPI_MAX));
    for (int row = 0; row < HTLR_ROWS; row++)
        sizes->norms[row] =
            sizes->peaks[row] > 0 ? pow(sizes->norms[row] / sizes->peaks[row], 2) : 0;
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, sizes->norms, HTLR_ROWS, MPI_SUM));
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, sizes->sums, HTLR_ROWS, MPI_SUM));
    for (int row = 0; row < HTLR_ROWS; row++)
        sizes->norms[row] = sizes->peaks[row] * sqrt(sizes->norms[row]);
    return htlr_reduce(comm, HTLR_OK, (double *)rows->sums, sizeof rows->sums / sizeof(double),
                       MPI_SUM);
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median_of(int count, const double *values) {
    double sorted[HTLR_ROWS];
    memcpy(sorted, values, count * sizeof *values);
    qsort(sorted, count, sizeof *sorted, ascending);
    return sorted[(count - 1) / 2];
}

/* A row is judged by its own size, or by the median if that is more. No one large row can then hide
 * the errors of the rest. A constant may be all but annihilated, and says nothing of |K| then.
 *
 * Where a few points have all the weight, most rows hold only the tail of a kernel that fades. The
 * heaviest point's nearest entry, spread over all rows, is then the least that they count for. */
static void find_scales(const htlr_cloud *cloud, const row_sizes *sizes, double weight,
                        double heaviest, htlr_exact_rows *rows) {
    const int planes = htlr_planes(cloud->shape);
    double bulk[HTLR_ROWS], scales[HTLR_TRIALS][HTLR_ROWS], nearest = INFINITY;
    for (int row = 0; row < rows->count; row++) {
        double constant = 0;
        for (int output = 0; output < htlr_outputs(cloud->shape) && !cloud->tree.repetition;
             output++)
            constant = hypot(constant, rows->sums[row][1][output]);
        scales[0][row] = sizes->norms[row] * sqrt(cloud->shape.reals);
        scales[1][row] =
            fmax(fmax(constant, scales[0][row]), 0.1 * sizes->sums[row] / sqrt(planes));
        nearest = fmin(nearest, sizes->bare[row]);
        bulk[row] = fmax(0, sizes->sums[row] / planes - sizes->peaks[row]);
    }
    rows->typical = weight > 0 ? median_of(rows->count, bulk) / weight : 0;
    const double medians[] = {median_of(rows->count, scales[0]), median_of(rows->count, scales[1])};
    rows->mix = medians[1] > 0 ? medians[0] / medians[1] : 1;
    const double least = fmax(
        medians[0], heaviest * nearest / sqrt((double)cloud->tree.clusters->counts[HTLR_TARGETS]));
    for (int row = 0; row < rows->count; row++)
        rows->scales[row] = fmax(least, fmax(scales[0][row], rows->mix * scales[1][row]));
}

htlr_status htlr_sum_exact_rows(htlr_cloud *cloud, htlr_arena *arena, htlr_exact_rows *rows) {
    MPI_Comm comm = cloud->placement->comm;
    double x[3 * HTLR_ROWS] = {0}, weight = 0, heaviest = 0;
    row_sizes sizes = {0};
    HTLR_TRY(gather_weights(cloud, arena, rows));
    HTLR_TRY(choose_rows(cloud, rows, x));
    HTLR_TRY(add_over_ranks(comm, sum_own_sources(cloud, arena, x, rows, &sizes), rows, &sizes));
    for (int64_t i = 0; i < cloud->tree.sites[HTLR_SOURCES].count; i++) {
        weight += rows->weights[i];
        heaviest = fmax(heaviest, rows->weights[i]);
    }
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, &heaviest, 1, MPI_MAX));
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, &weight, 1, MPI_SUM));
    find_scales(cloud, &sizes, weight, heaviest, rows);
    if (cloud->tree.repetition)
        htlr_scale(rows->count, cloud->tree.repetition->strength, rows->scales);
    return HTLR_OK;
}

static htlr_status require_finite(const htlr_cloud *cloud) {
    const htlr_sites *own = &cloud->tree.sites[HTLR_TARGETS];
    for (int channel = 0; channel < htlr_outputs(cloud->shape); channel++)
        for (int64_t i = 0; i < own->count; i++)
            if (!isfinite(cloud->blocks.out[channel * cloud->blocks.stride + i]))
                return HTLR_FAIL(HTLR_ERROR_KERNEL,
                                 "the kernel is not finite, or its sum overflows, at x = %s",
                                 htlr_describe_point(cloud->tree.dim, own->count, own->x, i).text);
    return HTLR_OK;
}

htlr_status htlr_check_rows(const htlr_cloud *cloud, const htlr_exact_rows *rows, double *error) {
    const htlr_point_blocks *b = &cloud->blocks;
    double energy = 0;
    htlr_clear_values(cloud, HTLR_TARGETS);
    for (int channel = 0; channel < htlr_inputs(cloud->shape); channel++)
        for (int64_t i = 0; i < cloud->tree.sites[HTLR_SOURCES].count; i++)
            b->in[channel * b->stride + i] = trial_value(cloud, rows, 0, channel, i) +
                                             rows->mix * trial_value(cloud, rows, 1, channel, i);
    HTLR_TRY(htlr_sum_over_sites(cloud, HTLR_TARGETS));
    for (int row = 0; row < rows->count; row++)
        for (int output = 0; output < htlr_outputs(cloud->shape) && rows->sites[row] >= 0;
             output++) {
            const double difference = b->out[output * b->stride + rows->sites[row]] -
                                      rows->sums[row][0][output] -
                                      rows->mix * rows->sums[row][1][output];
            energy += fabs(difference) > 1e-300 ? pow(difference / rows->scales[row], 2) : 0;
        }
    HTLR_TRY(htlr_reduce(cloud->placement->comm, require_finite(cloud), &energy, 1, MPI_SUM));
    *error = sqrt(energy / rows->count);
    return HTLR_OK;
}
