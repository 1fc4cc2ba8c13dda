#include "points/bases/probe.h"

#include <float.h>

#include "base/numbers.h"
#include "points/sites/shares.h"
#include "tensor/lapack.h"

enum { EXTREMES = 2, NODES = HTLR_DIAGONAL_NODES };

/* From the value at node i to coefficient j. */
static double chebyshev_weight(int count, int i, int j) {
    return cos(M_PI * i * j / (count - 1)) * 2 / (count - 1) * (i % (count - 1) ? 1 : 0.5) *
           (j % (count - 1) ? 1 : 0.5);
}

htlr_status htlr_box_prober_begin(htlr_cloud *cloud, int order, int lines, htlr_arena *arena,
                                  htlr_box_prober *prober) {
    const int count = order + 2, planes = htlr_planes(cloud->shape);
    const int64_t samples = htlr_max(NODES, count * 2 * cloud->tree.dim * (lines + EXTREMES));
    *prober = (htlr_box_prober){.cloud = cloud,
                                .kernel = &cloud->kernel,
                                .order = order,
                                .lines = lines,
                                .transform = HTLR_TAKE(arena, count * count + HTLR_SLACK, double),
                                .pairs = HTLR_TAKE(arena, 6 * samples, double),
                                .values = HTLR_TAKE(arena, planes * samples, double),
                                .series = HTLR_TAKE(arena, planes * samples + HTLR_SLACK, double)};
    HTLR_TRY(arena->status);
    for (int i = 0; i < count; i++) {
        prober->nodes[i] = cos(M_PI * i / (count - 1));
        for (int j = 0; j < count; j++)
            prober->transform[i * count + j] = chebyshev_weight(count, i, j);
    }
    for (int i = 0; i < NODES; i++) {
        prober->places[i] = 0.5 + 0.5 * cos(M_PI * i / (NODES - 1));
        for (int j = 0; j < HTLR_DIAGONAL_TAIL; j++)
            prober->tails[j][i] = chebyshev_weight(NODES, i, NODES - 1 - j);
    }
    return HTLR_OK;
}

static double clamp_to(const htlr_frame *frame, int k, double x) {
    return fmin(fmax(x, frame->middle[k] - frame->half[k]), frame->middle[k] + frame->half[k]);
}

/* Coordinate k of a point in each box. The typical ones are a Kronecker sequence. */
static void choose_line(const htlr_frame *own, const htlr_frame *other, int line, int k,
                        double *ends) {
    static const double STEPS[2][3] = {{0.8986537126, 0.8075784952, 0.7257334129},
                                       {0.6521830259, 0.5860866975, 0.5266889867}};
    const double toward = other->middle[k] >= own->middle[k] ? 1 : -1;
    double places[2] = {-1, -1};
    for (int end = 0; end < 2 && line >= EXTREMES; end++) {
        const double turns = (3 * line + 1) * STEPS[end][k];
        places[end] = 2 * (turns - floor(turns)) - 1;
    }
    ends[0] = line ? own->middle[k] + toward * places[0] * own->half[k]
                   : clamp_to(own, k, other->middle[k]);
    ends[1] =
        line ? other->middle[k] - toward * places[1] * other->half[k] : clamp_to(other, k, ends[0]);
}

/* Samples are [node][side][line][axis]. */
static void place_lines(const htlr_box_prober *p, const htlr_frame frames[2], int64_t lines) {
    const int dim = p->cloud->tree.dim, count = p->order + 2;
    double *points[2] = {p->pairs + 3 * count * lines, p->pairs};
    for (int side = 0; side < 2; side++)
        for (int line = 0; line < p->lines + EXTREMES; line++)
            for (int k = 0; k < dim && k < 3; k++) {
                const int64_t first =
                    k * count * lines + (side * (p->lines + EXTREMES) + line) * dim;
                double ends[2];
                choose_line(&frames[side], &frames[!side], line, k, ends);
                for (int64_t i = 0; i < count; i++)
                    for (int axis = 0; axis < dim; axis++) {
                        points[side][first + i * lines + axis] =
                            axis == k ? frames[side].middle[k] + frames[side].half[k] * p->nodes[i]
                                      : ends[0];
                        points[!side][first + i * lines + axis] = ends[1];
                    }
            }
}

/* The errors along the axes add up. All is in units of the peak. */
static void read_series(const htlr_box_prober *p, htlr_smoothness *s) {
    const int count = p->order + 2, rows = p->cloud->tree.dim * htlr_planes(p->cloud->shape);
    const double *series = p->series;
    for (int side = 0; side < 2; side++) {
        for (int line = 0; line < p->lines + EXTREMES; line++) {
            double energies[HTLR_MOST_NODES + 2] = {0};
            for (int row = 0; row < rows; row++, series += count)
                for (int j = 0; j < count; j++)
                    energies[j] += series[j] * series[j] * (j ? 0.5 : 1);
            for (int j = count - 2; j >= 0; j--) {
                energies[j] += energies[j + 1];
                if (line < EXTREMES)
                    s->extreme[side][j] = fmax(s->extreme[side][j], energies[j]);
                else
                    s->typical[side][j] += energies[j] / p->lines;
            }
        }
        s->size += s->typical[side][0] / (2 * p->cloud->tree.dim);
        for (int j = 0; j <= p->order; j++) {
            s->typical[side][j] = s->peak * sqrt(s->typical[side][j]);
            s->extreme[side][j] =
                s->peak * sqrt(s->extreme[side][j]) / HTLR_NEAREST_POINTS[p->cloud->tree.dim];
        }
    }
    s->size = s->peak * sqrt(s->size);
}

static htlr_status sample(const htlr_box_prober *p, int64_t count, double *peak) {
    double largest = 0, poison = 0;
    HTLR_TRY(htlr_kernel_sample(p->kernel, count, p->pairs, p->pairs + 3 * count, p->values));
    p->cloud->evaluations += count;
    count *= htlr_planes(p->cloud->shape);
#pragma omp simd reduction(max : largest) reduction(+ : poison)
    for (int64_t i = 0; i < count; i++) {
        largest = fabs(p->values[i]) > largest ? fabs(p->values[i]) : largest;
        poison += 0 * p->values[i];
    }
    *peak = poison == 0 ? largest : INFINITY;
    return HTLR_OK;
}

/* Its nodes are spaced by the logarithm of the distance, in which a smooth kernel stays smooth. */
static htlr_status follow_diagonal(const htlr_box_prober *p, const htlr_frame frames[2],
                                   double *peak, double *kink) {
    const int planes = htlr_planes(p->cloud->shape);
    double ends[2][3][2] = {{{0}}}, lengths[2] = {0}, reach = 0;
    for (int line = 0; line < 2; line++)
        for (int k = 0; k < p->cloud->tree.dim && k < 3; k++) {
            choose_line(&frames[HTLR_TARGETS], &frames[HTLR_SOURCES], line, k, ends[line][k]);
            lengths[line] = hypot(lengths[line], ends[line][k][0] - ends[line][k][1]);
            reach = fmax(reach, fabs(ends[line][k][0]));
        }
    const double growth = log(lengths[1] / lengths[0]) + 0x1p-20, whole = expm1(growth);
    for (int i = 0; i < NODES; i++) {
        const double part = expm1(growth * p->places[i]) / whole;
        for (int end = 0; end < 2; end++)
            for (int k = 0; k < 3; k++)
                p->pairs[(3 * end + k) * NODES + i] =
                    ends[0][k][end] + part * (ends[1][k][end] - ends[0][k][end]);
    }
    HTLR_TRY(sample(p, NODES, peak));
    for (int line = 0; line < planes * HTLR_DIAGONAL_TAIL; line++) {
        double coefficient = 0;
        for (int i = 0; i < NODES; i++)
            coefficient += p->tails[line / planes][i] * p->values[i * planes + line % planes];
        *kink = fmax(*kink, fabs(coefficient) - 2e-15 * *peak * (1 + reach / lengths[0]));
    }
    return HTLR_OK;
}

htlr_status htlr_probe_frames(const htlr_box_prober *prober, const htlr_frame frames[2],
                              htlr_smoothness *smoothness) {
    const htlr_cloud *cloud = prober->cloud;
    const int count = prober->order + 2, planes = htlr_planes(cloud->shape);
    const int64_t lines = 2 * cloud->tree.dim * (prober->lines + EXTREMES);
    htlr_frame moved[2] = {frames[0], frames[1]};
    double peak = 0;
    for (int k = 0; k < 3 && cloud->invariant; k++) {
        moved[HTLR_TARGETS].middle[k] -= moved[HTLR_SOURCES].middle[k];
        moved[HTLR_SOURCES].middle[k] = 0;
    }
    *smoothness = (htlr_smoothness){0};
    HTLR_TRY(follow_diagonal(prober, moved, &peak, &smoothness->kink));
    place_lines(prober, moved, lines);
    HTLR_TRY(sample(prober, count * lines, &smoothness->peak));
    smoothness->peak = fmax(smoothness->peak, peak);
    if (smoothness->peak < DBL_MIN) /* it has no digits to interpolate, and no inverse */
        *smoothness = (htlr_smoothness){0};
    if (!isnormal(smoothness->peak))
        return HTLR_OK;
    htlr_scale(count * lines * planes, 1 / smoothness->peak, prober->values);
    cloud->simd->contract(prober->values, count, lines * planes, prober->transform, count,
                          prober->series);
    read_series(prober, smoothness);
    return HTLR_OK;
}

bool htlr_is_smooth(const htlr_smoothness *smoothness, int side, int order, double allowed) {
    return isfinite(smoothness->peak) && smoothness->kink <= HTLR_KINK_PART * allowed &&
           smoothness->typical[side][order] <= HTLR_NEAREST_BLOCK * allowed &&
           smoothness->extreme[side][order] <= allowed;
}
