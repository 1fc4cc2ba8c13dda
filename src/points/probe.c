#include "points/probe.h"

#include "base/numbers.h"
#include "points/shares.h"

enum { EXTREMES = 2 };

htlr_status htlr_prober_begin(htlr_cloud *cloud, int order, int lines, htlr_arena *arena,
                              htlr_prober *prober) {
    const int count = order + 2, planes = htlr_planes(cloud->shape);
    const int64_t samples = count * 2 * cloud->tree.dim * (lines + EXTREMES);
    *prober = (htlr_prober){.cloud = cloud,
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
            prober->transform[i * count + j] = cos(M_PI * i * j / (count - 1)) * 2 / (count - 1) *
                                               (i % (count - 1) ? 1 : 0.5) *
                                               (j % (count - 1) ? 1 : 0.5);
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
static void place_lines(const htlr_prober *p, const htlr_frame frames[2], int64_t lines) {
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
static void read_series(const htlr_prober *p, htlr_smoothness *s) {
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
            s->extreme[side][j] = s->peak * sqrt(s->extreme[side][j]);
        }
    }
    s->size = s->peak * sqrt(s->size);
}

htlr_status htlr_probe_frames(const htlr_prober *prober, const htlr_frame frames[2],
                              htlr_smoothness *smoothness) {
    htlr_cloud *cloud = prober->cloud;
    const int count = prober->order + 2, planes = htlr_planes(cloud->shape);
    const int64_t lines = 2 * cloud->tree.dim * (prober->lines + EXTREMES), samples = count * lines;
    htlr_frame moved[2] = {frames[0], frames[1]};
    for (int k = 0; k < 3 && cloud->invariant; k++) {
        moved[HTLR_TARGETS].middle[k] -= moved[HTLR_SOURCES].middle[k];
        moved[HTLR_SOURCES].middle[k] = 0;
    }
    *smoothness = (htlr_smoothness){0};
    place_lines(prober, moved, lines);
    HTLR_TRY(htlr_kernel_sample(&cloud->kernel, samples, prober->pairs, prober->pairs + 3 * samples,
                                prober->values));
    cloud->evaluations += samples;
    double peak = 0, poison = 0;
#pragma omp simd reduction(max : peak) reduction(+ : poison)
    for (int64_t i = 0; i < samples * planes; i++) {
        peak = fabs(prober->values[i]) > peak ? fabs(prober->values[i]) : peak;
        poison += 0 * prober->values[i];
    }
    smoothness->peak = poison == 0 ? peak : INFINITY;
    if (!isnormal(smoothness->peak))
        return HTLR_OK;
    for (int64_t i = 0; i < samples * planes; i++)
        prober->values[i] *= 1 / peak;
    cloud->simd->contract(prober->values, count, lines * planes, prober->transform, count,
                          prober->series);
    read_series(prober, smoothness);
    return HTLR_OK;
}

bool htlr_is_smooth(const htlr_smoothness *smoothness, int side, int order, double allowed) {
    return isfinite(smoothness->peak) &&
           smoothness->typical[side][order] <= HTLR_NEAREST_BLOCK * allowed &&
           smoothness->extreme[side][order] <= HTLR_NEAREST_POINTS * allowed;
}
