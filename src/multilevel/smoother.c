#include "multilevel/smoother.h"

#include <omp.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "multilevel/local_inverse.h"
#include "parallel/collective.h"
#include "parallel/redistribution.h"
#include "tensor/lapack.h"

/* Windows that share an inverse are multiplied this many at a time. */
enum { BATCH = 96 };

/* By dimension. Windows have 64, 256 and 512 cells; the additive smoother, whose cost goes with the
 * square of that, takes half the overlap. */
static const int TILES[] = {0, 32, 8, 4};

struct htlr_smoother {
    htlr_windows windows;
    int reals;
    int threads; /* of an application */
    double weight;
    htlr_inverses inverses;
    htlr_redistribution *halo; /* NULL where the hull is the subdomain on all ranks */
    double *in, *out;          /* over the hull */
    double *scratch;           /* for each thread: two batches of windows, and a tile's rows */
    htlr_arena arena;
};

static int64_t length_of(const htlr_smoother *s, const htlr_region *cells) {
    return htlr_region_size(cells) * s->reals;
}

static int64_t matrix_size(const htlr_smoother *s, const htlr_window_family *family) {
    return length_of(s, &family->tile) * length_of(s, &s->windows.window);
}

static int64_t scratch_size(const htlr_smoother *s) {
    const int64_t length = length_of(s, &s->windows.window);
    return (2 * BATCH + length) * length;
}

/* ---- Set-up ---- */

static void lay_out(htlr_smoother *s, const htlr_operator *op, bool additive) {
    const int tile = TILES[op->grid.dim];
    htlr_windows *windows = &s->windows;
    htlr_windows_lay_out(&op->grid, &op->subdomain, tile, tile / (additive ? 4 : 2), windows);
    s->weight = 1;
    for (int axis = 0; axis < HTLR_AXES && additive; axis++)
        s->weight *= (double)windows->tile[axis] / (double)windows->window.upper[axis];
    for (int f = 0; f < windows->count && additive; f++)
        windows->families[f].tile = windows->window;
}

/* The team meets after each family, so it is a family's work that counts. */
static int choose_threads(const htlr_smoother *s, const htlr_operator *op) {
    double entries = 0;
    for (int f = 0; f < s->windows.count; f++) {
        const htlr_window_family *family = &s->windows.families[f];
        entries += (double)htlr_region_size(&family->members) * (double)matrix_size(s, family);
    }
    return htlr_team_for(&op->placement, 2 * entries / (double)htlr_max(s->windows.count, 1));
}

static htlr_status allocate(htlr_smoother *s, int64_t *memory_bytes) {
    const int64_t length = length_of(s, &s->windows.hull);
    HTLR_TRY(htlr_afford_smoothing(2 * length, memory_bytes));
    s->scratch = HTLR_TAKE(&s->arena, scratch_size(s) * s->threads, double);
    s->in = HTLR_TAKE(&s->arena, length, double);
    s->out = HTLR_TAKE(&s->arena, length, double);
    return s->arena.status;
}

static htlr_status build(htlr_smoother *s, htlr_operator *op, htlr_smoothing smoothing,
                         int64_t *memory_bytes) {
    lay_out(s, op, smoothing.additive);
    s->threads = choose_threads(s, op);
    HTLR_TRY(htlr_agree(op->placement.comm, allocate(s, memory_bytes)));

    htlr_wishes wishes = {.partition = &op->partition, .width = s->reals};
    htlr_wish_region(&wishes, &s->windows.hull);
    HTLR_TRY(htlr_redistribution_create(&op->placement, &wishes, &s->halo));
    HTLR_TRY(htlr_inverses_create(op, &s->windows, s->halo, s->reals, smoothing, memory_bytes,
                                  &s->inverses));
    if (htlr_redistribution_is_identity(s->halo)) {
        htlr_redistribution_destroy(s->halo);
        s->halo = NULL;
    }
    return HTLR_OK;
}

htlr_status htlr_smoother_create(htlr_operator *op, int reals, htlr_smoothing smoothing,
                                 int64_t *memory_bytes, htlr_smoother **smoother) {
    htlr_smoother *made = calloc(1, sizeof *made);
    htlr_status status = htlr_agree(op->placement.comm,
                                    made ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK) {
        made->reals = reals;
        status = build(made, op, smoothing, memory_bytes);
    }
    if (status != HTLR_OK)
        htlr_smoother_destroy(made);
    *smoother = status == HTLR_OK ? made : NULL;
    return status;
}

void htlr_smoother_destroy(htlr_smoother *smoother) {
    if (!smoother)
        return;
    htlr_redistribution_destroy(smoother->halo);
    htlr_arena_release(&smoother->inverses.arena);
    htlr_arena_release(&smoother->arena);
    free(smoother);
}

/* ---- Application ---- */

/* Copies the `cells` of the window at `corner` to `packed`, or adds them back with a `weight` if
 * `to` is given. */
static void move_cells(const htlr_smoother *s, htlr_index corner, const htlr_region *cells,
                       const double *from, double *packed, double weight, double *to) {
    const htlr_region *hull = &s->windows.hull;
    const int64_t stride = htlr_region_side(hull, 2) * s->reals;
    const int64_t line = htlr_region_side(cells, 2) * s->reals;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        corner.at[axis] += cells->lower[axis];
    for (int64_t plane = 0; plane < htlr_region_side(cells, 0); plane++, corner.at[0]++) {
        int64_t place = htlr_region_place(hull, corner) * s->reals;
        for (int64_t j = htlr_region_side(cells, 1); j > 0; j--, place += stride, packed += line)
            if (to)
#pragma omp simd
                for (int64_t i = 0; i < line; i++)
                    to[place + i] += weight * packed[i];
            else
#pragma omp simd
                for (int64_t i = 0; i < line; i++)
                    packed[i] = from[place + i];
    }
}

/* Multiplies the packed `cells` by a scaling on the hull, or by its conjugate. */
static void scale_cells(const htlr_smoother *s, htlr_index corner, const htlr_region *cells,
                        const double *scaling, bool conjugate, double *packed) {
    const int64_t count = htlr_region_size(cells);
    double factors[2 * HTLR_MAX_WINDOW];
    move_cells(s, corner, cells, scaling, factors, 0, NULL);
    if (s->reals == 1)
        for (int64_t i = 0; i < count; i++)
            packed[i] *= factors[i];
    else
        for (int64_t i = 0; i < count; i++) {
            const double complex factor = htlr_load(factors, 2, i);
            htlr_store(packed, 2, i,
                       htlr_times(htlr_load(packed, 2, i), conjugate ? conj(factor) : factor));
        }
}

/* The windows from place `first` of a family's list all share one inverse, or none. This
 * thread's scratch has the family's rows of the inverse numbered *held. */
static void smooth_batch(const htlr_smoother *s, int f, bool adjoint, int64_t first, int count,
                         int *held, const double *in, double *out) {
    const htlr_inverses *inverses = &s->inverses;
    const htlr_window_inverse *list = inverses->lists[f] + first;
    const htlr_shared_inverse *shared =
        list->shared == HTLR_OWN_INVERSE ? NULL : &inverses->shared[list->shared];
    const htlr_window_family *family = &s->windows.families[f];
    const htlr_region *window = &s->windows.window;
    const htlr_region *read = adjoint ? &family->tile : window;
    const htlr_region *written = adjoint ? window : &family->tile;
    const int inner = (int)length_of(s, read), outer = (int)length_of(s, written);
    double *data = s->scratch + scratch_size(s) * omp_get_thread_num();
    double *results = data + length_of(s, window) * BATCH;
    double *rows = results + length_of(s, window) * BATCH;
    htlr_index corners[BATCH];
    for (int i = 0; i < count; i++) {
        corners[i] = htlr_window_corner(&s->windows, family, list[i].member);
        move_cells(s, corners[i], read, in, data + i * inner, 0, NULL);
        if (shared && shared->scaled)
            scale_cells(s, corners[i], read, adjoint ? inverses->over_right : inverses->over_left,
                        adjoint, data + i * inner);
    }
    if (shared && inner != outer && *held != list->shared) {
        htlr_gather_rows(window, &family->tile, s->reals, shared->matrix, rows);
        *held = list->shared;
    }
    if (shared)
        htlr_gemm(false, !adjoint, count, outer, inner, data,
                  inner != outer ? rows : shared->matrix, results);
    else
        htlr_gemv_batch(adjoint, count, (int)length_of(s, &family->tile), (int)length_of(s, window),
                        inverses->rows[f] + first * matrix_size(s, family), data, results);
    for (int i = 0; i < count; i++) {
        if (shared && shared->scaled)
            scale_cells(s, corners[i], written,
                        adjoint ? inverses->over_left : inverses->over_right, adjoint,
                        results + i * outer);
        move_cells(s, corners[i], written, NULL, results + i * outer, s->weight * list[i].factor,
                   out);
    }
}

static void smooth_range(const htlr_smoother *s, int f, bool adjoint, int64_t first, int64_t end,
                         int *held, const double *in, double *out) {
    const htlr_window_inverse *list = s->inverses.lists[f];
    for (int64_t place = first + 1; place <= end; place++)
        if (place == end || list[place].shared != list[first].shared) {
            smooth_batch(s, f, adjoint, first, (int)(place - first), held, in, out);
            first = place;
        }
}

/* The windows of a family do not overlap, so threads can add their results at once. */
static void smooth_hull(const htlr_smoother *s, bool adjoint, const double *in, double *out) {
#pragma omp parallel num_threads(s->threads)
    for (int f = 0; f < s->windows.count; f++) {
        const int64_t members = htlr_region_size(&s->windows.families[f].members);
        const int64_t batch = htlr_min(BATCH, htlr_ceil_div(members, s->threads));
        int held = HTLR_OWN_INVERSE;
#pragma omp for schedule(static, 1)
        for (int64_t first = 0; first < members; first += batch)
            smooth_range(s, f, adjoint, first, htlr_min(first + batch, members), &held, in, out);
    }
}

htlr_status htlr_smooth(htlr_smoother *smoother, bool adjoint, const double *r, double *u) {
    if (!smoother->halo) {
        smooth_hull(smoother, adjoint, r, u);
        return HTLR_OK;
    }
    HTLR_TRY(htlr_redistribution_fetch(smoother->halo, 1, r, smoother->in));
    memset(smoother->out, 0, length_of(smoother, &smoother->windows.hull) * sizeof(double));
    smooth_hull(smoother, adjoint, smoother->in, smoother->out);
    return htlr_redistribution_put(smoother->halo, 1, true, smoother->out, u);
}
