#include "multilevel/smoother.h"

#include <omp.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "machine/blas.h"
#include "multilevel/local_inverse.h"
#include "multilevel/windows.h"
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
    int inverting_threads, threads; /* of the set-up, and of an application */
    bool alike;
    double weight;
    /* Rows of inverses: one matrix for a family whose windows are alike, or one for each. */
    double *rows[HTLR_MAX_FAMILIES];
    htlr_redistribution *halo; /* NULL where the hull is the subdomain on all ranks */
    double *in, *out;          /* over the hull */
    double *scratch;           /* two batches of windows for each thread */
    htlr_arena arena;
};

/* What set-up needs beside the smoother. */
typedef struct workshop {
    htlr_smoother *smoother;
    const htlr_operator *op;
    double *fields[3]; /* over the hull, by htlr_coefficient; the first is the diagonal of A */
    htlr_inverter *inverters;
    htlr_arena arena;
} workshop;

bool htlr_windows_are_alike(const htlr_operator *op) {
    return htlr_kernel_is(&op->kernel, HTLR_KERNEL_TRANSLATION_INVARIANT) &&
           !op->fields[HTLR_DIAG].values && !op->fields[HTLR_LEFT].values &&
           !op->fields[HTLR_RIGHT].values;
}

static int64_t length_of(const htlr_smoother *s, const htlr_region *cells) {
    return htlr_region_size(cells) * s->reals;
}

static int64_t matrix_size(const htlr_smoother *s, const htlr_family *family) {
    return length_of(s, &family->tile) * length_of(s, &s->windows.window);
}

static int64_t count_matrices(const htlr_smoother *s, const htlr_family *family) {
    return s->alike ? 1 : htlr_region_size(&family->members);
}

/* ---- Set-up ---- */

static htlr_status afford(const htlr_smoother *s, int64_t *memory_bytes) {
    int64_t values = (s->alike ? 2 : 6) * length_of(s, &s->windows.hull);
    for (int f = 0; f < s->windows.count; f++)
        values +=
            matrix_size(s, &s->windows.families[f]) * count_matrices(s, &s->windows.families[f]);
    const int64_t bytes = values * (int64_t)sizeof(double);
    if (bytes > *memory_bytes)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "the preconditioner will not fit in memory: it needs %.3g GB more on a "
                         "rank, which has %.3g GB left",
                         (double)bytes / 1e9, (double)*memory_bytes / 1e9);
    *memory_bytes -= bytes;
    return HTLR_OK;
}

static htlr_status allocate(htlr_smoother *s, workshop *shop, int degree) {
    const htlr_windows *windows = &s->windows;
    const int threads = s->inverting_threads;
    s->scratch =
        HTLR_TAKE(&s->arena, length_of(s, &windows->window) * 2 * BATCH * s->threads, double);
    s->in = HTLR_TAKE(&s->arena, length_of(s, &windows->hull), double);
    s->out = HTLR_TAKE(&s->arena, length_of(s, &windows->hull), double);
    for (int f = 0; f < windows->count; f++)
        s->rows[f] = HTLR_TAKE(&s->arena,
                               matrix_size(s, &windows->families[f]) *
                                   count_matrices(s, &windows->families[f]),
                               double);
    shop->inverters = HTLR_TAKE(&shop->arena, threads, htlr_inverter);
    for (int t = 0; t < threads && shop->inverters; t++) {
        shop->inverters[t] = (htlr_inverter){
            .op = shop->op, .window = windows->window, .reals = s->reals, .degree = degree};
        htlr_inverter_allocate(&shop->inverters[t], &shop->arena);
    }
    return s->arena.status != HTLR_OK ? s->arena.status : shop->arena.status;
}

static htlr_status fetch_fields(workshop *shop, htlr_operator *op) {
    const htlr_smoother *s = shop->smoother;
    const int64_t size = op->unknowns->local_size;
    double *own = HTLR_TAKE(&shop->arena, size * s->reals, double);
    for (int which = 0; which < 3; which++)
        shop->fields[which] = HTLR_TAKE(&shop->arena, length_of(s, &s->windows.hull), double);
    HTLR_TRY(htlr_agree(op->placement.comm, shop->arena.status));
    HTLR_TRY(htlr_operator_diagonal(op, own));
    for (int which = 0; which < 3; which++) {
        for (int64_t i = 0; i < size && which != HTLR_DIAG; i++)
            htlr_store(own, s->reals, i, htlr_field_at(&op->fields[which], i));
        HTLR_TRY(htlr_redistribution_fetch(s->halo, 1, own, shop->fields[which]));
    }
    return HTLR_OK;
}

/* Without the fields, every site is `model` but for its place. */
static void place_sites(const workshop *shop, htlr_index corner, htlr_site model,
                        htlr_site *sites) {
    const htlr_smoother *s = shop->smoother;
    const htlr_grid *grid = &shop->op->grid;
    for (int64_t i = 0; i < htlr_region_size(&s->windows.window); i++) {
        htlr_index cell = htlr_region_index(&s->windows.window, i);
        sites[i] = model;
        sites[i].index = i;
        for (int k = 0, axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; k++, axis++) {
            cell.at[axis] += corner.at[axis];
            sites[i].point[k] = htlr_grid_coordinate(grid, axis, (double)cell.at[axis]);
        }
        if (s->alike)
            continue;
        const int64_t place = htlr_region_place(&s->windows.hull, cell);
        sites[i].diagonal = htlr_load(shop->fields[HTLR_DIAG], s->reals, place);
        sites[i].left = htlr_load(shop->fields[HTLR_LEFT], s->reals, place);
        sites[i].right =
            htlr_load(shop->fields[HTLR_RIGHT], s->reals, place) * htlr_grid_cell_volume(grid);
    }
}

/* One whole inverse, from which each family takes its rows. */
static htlr_status invert_once(workshop *shop, htlr_operator *op) {
    htlr_smoother *s = shop->smoother;
    const htlr_region *window = &s->windows.window;
    const int64_t length = length_of(s, window), row = length * s->reals;
    htlr_site model;
    if (!s->windows.count)
        return HTLR_OK;
    double *inverse = HTLR_TAKE(&shop->arena, length * length, double);
    if (!inverse)
        return HTLR_ERROR_MEMORY;
    HTLR_TRY(htlr_exact_local_sites(op, 0, 1, true, &model));
    place_sites(shop, (htlr_index){{0}}, model, shop->inverters->sites);
    HTLR_TRY(htlr_invert_window(shop->inverters, window, inverse));
    for (int f = 0; f < s->windows.count; f++) {
        const htlr_region *tile = &s->windows.families[f].tile;
        for (int64_t i = 0; i < htlr_region_size(tile); i++)
            memcpy(s->rows[f] + i * row,
                   inverse + htlr_region_place(window, htlr_region_index(tile, i)) * row,
                   row * sizeof *inverse);
    }
    return HTLR_OK;
}

static htlr_status invert_each(const workshop *shop) {
    const htlr_smoother *s = shop->smoother;
    htlr_failure failure = {0};
#pragma omp parallel num_threads(s->inverting_threads)
    for (int f = 0; f < s->windows.count; f++) {
        const htlr_family *family = &s->windows.families[f];
        const htlr_inverter *inverter = &shop->inverters[omp_get_thread_num()];
#pragma omp for schedule(dynamic) nowait
        for (int64_t member = 0; member < htlr_region_size(&family->members); member++) {
            if (htlr_failure_seen(&failure))
                continue;
            place_sites(shop, htlr_window_corner(&s->windows, family, member), (htlr_site){0},
                        inverter->sites);
            htlr_failure_record(&failure,
                                htlr_invert_window(inverter, &family->tile,
                                                   s->rows[f] + member * matrix_size(s, family)));
        }
    }
    return htlr_failure_raise(&failure);
}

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

/* In an application the team meets after each family, so it is a family's work that counts. */
static void choose_threads(htlr_smoother *s, const htlr_operator *op) {
    const double side = (double)length_of(s, &s->windows.window);
    double windows = 0, entries = 0;
    for (int f = 0; f < s->windows.count; f++) {
        const htlr_family *family = &s->windows.families[f];
        const double members = (double)htlr_region_size(&family->members);
        windows += members;
        entries += members * (double)matrix_size(s, family) / s->windows.count;
    }
    const int inverting = htlr_team_for(&op->placement, windows * side * side * side);
    s->inverting_threads = s->alike ? 1 : htlr_kernel_threads(&op->kernel, inverting);
    s->threads = s->alike ? htlr_team_for(&op->placement, 2 * entries)
                          : htlr_team_for_stream(&op->placement, entries);
}

static htlr_status build(workshop *shop, htlr_operator *op, const htlr_partition *partition,
                         htlr_smoothing smoothing, int64_t *memory_bytes) {
    MPI_Comm comm = op->placement.comm;
    htlr_smoother *s = shop->smoother;
    lay_out(s, op, smoothing.additive);
    choose_threads(s, op);
    HTLR_TRY(htlr_agree(comm, afford(s, memory_bytes)));
    HTLR_TRY(htlr_agree(comm, allocate(s, shop, smoothing.degree)));

    htlr_wishes wishes = {.partition = partition, .width = s->reals};
    htlr_wish_region(&wishes, &s->windows.hull);
    HTLR_TRY(htlr_redistribution_create(&op->placement, &wishes, &s->halo));
    if (!s->alike)
        HTLR_TRY(fetch_fields(shop, op));
    if (htlr_redistribution_is_identity(s->halo)) {
        htlr_redistribution_destroy(s->halo);
        s->halo = NULL;
    }
    return htlr_agree(comm, s->alike ? invert_once(shop, op) : invert_each(shop));
}

htlr_status htlr_smoother_create(htlr_operator *op, const htlr_partition *partition, int reals,
                                 htlr_smoothing smoothing, int64_t *memory_bytes,
                                 htlr_smoother **smoother) {
    htlr_smoother *made = calloc(1, sizeof *made);
    workshop shop = {.smoother = made, .op = op};
    htlr_status status = htlr_agree(op->placement.comm,
                                    made ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK) {
        made->reals = reals;
        made->alike = htlr_windows_are_alike(op);
        status = build(&shop, op, partition, smoothing, memory_bytes);
    }
    htlr_arena_release(&shop.arena);
    if (status != HTLR_OK)
        htlr_smoother_destroy(made);
    *smoother = status == HTLR_OK ? made : NULL;
    return status;
}

void htlr_smoother_destroy(htlr_smoother *smoother) {
    if (!smoother)
        return;
    htlr_redistribution_destroy(smoother->halo);
    htlr_arena_release(&smoother->arena);
    free(smoother);
}

/* ---- Application ---- */

/* Copies the `cells` of the window at `corner` to `packed`, or adds them back if `to` is given. */
static void move_cells(const htlr_smoother *s, htlr_index corner, const htlr_region *cells,
                       const double *from, double *packed, double *to) {
    const htlr_region *hull = &s->windows.hull;
    const int64_t stride = htlr_region_side(hull, 2) * s->reals;
    const int64_t line = htlr_region_side(cells, 2) * s->reals;
    const double weight = s->weight;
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

static void smooth_batch(const htlr_smoother *s, int f, bool adjoint, int64_t first, int count,
                         const double *in, double *out) {
    const htlr_family *family = &s->windows.families[f];
    const htlr_region *window = &s->windows.window;
    const htlr_region *read = adjoint ? &family->tile : window;
    const htlr_region *written = adjoint ? window : &family->tile;
    const int inner = (int)length_of(s, read), outer = (int)length_of(s, written);
    double *data = s->scratch + length_of(s, window) * 2 * BATCH * omp_get_thread_num();
    double *results = data + length_of(s, window) * BATCH;
    htlr_index corners[BATCH];
    for (int i = 0; i < count; i++) {
        corners[i] = htlr_window_corner(&s->windows, family, first + i);
        move_cells(s, corners[i], read, in, data + i * inner, NULL);
    }
    if (s->alike)
        htlr_gemm(false, !adjoint, count, outer, inner, data, s->rows[f], results);
    else
        htlr_gemv_batch(adjoint, count, (int)length_of(s, &family->tile), (int)length_of(s, window),
                        s->rows[f] + first * matrix_size(s, family), data, results);
    for (int i = 0; i < count; i++)
        move_cells(s, corners[i], written, NULL, results + i * outer, out);
}

/* The windows of a family do not overlap, so threads can add their results at once. */
static void smooth_hull(const htlr_smoother *s, bool adjoint, const double *in, double *out) {
#pragma omp parallel num_threads(s->threads)
    for (int f = 0; f < s->windows.count; f++) {
        const int64_t members = htlr_region_size(&s->windows.families[f].members);
        const int64_t batch = htlr_min(BATCH, htlr_ceil_div(members, s->threads));
#pragma omp for schedule(static)
        for (int64_t first = 0; first < members; first += batch)
            smooth_batch(s, f, adjoint, first, (int)htlr_min(batch, members - first), in, out);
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
