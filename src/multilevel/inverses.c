#include "multilevel/inverses.h"

#include <math.h>
#include <omp.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "multilevel/local_inverse.h"
#include "multilevel/window_matrix.h"
#include "parallel/collective.h"
#include "tensor/lapack.h"

/* The search ends once so many inverses in a row have found too few takers. */
enum { PATIENCE = 12, WINDOWS_FOR_A_TRY = 32, BATCH = 64, SEED = 0x1eade7 };

/* The error of a shared inverse, relative to the probe. A cycle leaves about this of the error in
 * a step, so more would cost iterations. */
static const double AGREEMENT = 0.02;

typedef struct worker {
    htlr_inverter inverter;
    double *rows, *images, *results; /* of an offer for one tile; a batch of windows each */
} worker;

/* What set-up needs beside its result. */
typedef struct workshop {
    htlr_inverses *made;
    htlr_window_matrices matrices;
    const htlr_windows *windows;
    int64_t length; /* doubles in a window */
    int64_t *memory_bytes;
    int threads;
    worker *workers;
    /* By family and member: B times the probe, whether B is scaled, and its place in the order of
     * the offers, which is infinite once it has made one. */
    double *images[HTLR_MAX_FAMILIES], *turns[HTLR_MAX_FAMILIES];
    bool *scaled[HTLR_MAX_FAMILIES];
    /* One message: Z, the two parts of the diagonal of B, and a flag for each name below. */
    double *offer;
    htlr_arena arena;
} workshop;

enum { IS_REGULAR, IS_SCALED, FLAGS };

bool htlr_windows_are_alike(const htlr_operator *op) {
    return htlr_kernel_is(&op->kernel, HTLR_KERNEL_TRANSLATION_INVARIANT) &&
           !op->fields[HTLR_DIAG].values && !op->fields[HTLR_LEFT].values &&
           !op->fields[HTLR_RIGHT].values;
}

htlr_status htlr_afford_smoothing(int64_t values, int64_t *memory_bytes) {
    const int64_t bytes = values * (int64_t)sizeof(double);
    if (bytes > *memory_bytes)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "the preconditioner will not fit in memory: it needs %.3g GB more on a "
                         "rank, which has %.3g GB left",
                         (double)bytes / 1e9, (double)*memory_bytes / 1e9);
    *memory_bytes -= bytes;
    return HTLR_OK;
}

static int64_t count_members(const workshop *shop, int f) {
    return htlr_region_size(&shop->windows->families[f].members);
}

static int64_t tile_length(const workshop *shop, int f) {
    return htlr_region_size(&shop->windows->families[f].tile) * shop->matrices.reals;
}

static htlr_index corner_of(const workshop *shop, int f, int64_t member) {
    return htlr_window_corner(shop->windows, &shop->windows->families[f], member);
}

static htlr_status keep(const workshop *shop, int64_t values, double **array) {
    HTLR_TRY(htlr_afford_smoothing(values, shop->memory_bytes));
    *array = HTLR_TAKE(&shop->made->arena, values, double);
    return *array ? HTLR_OK : HTLR_ERROR_MEMORY;
}

/* Every window starts with `shared`. */
static htlr_status begin(workshop *shop, int degree, int shared) {
    htlr_inverses *made = shop->made;
    for (int f = 0; f < shop->windows->count; f++) {
        made->lists[f] = HTLR_TAKE(&made->arena, count_members(shop, f), htlr_window_inverse);
        for (int64_t member = 0; member < count_members(shop, f) && made->lists[f]; member++)
            made->lists[f][member] = (htlr_window_inverse){member, shared, 1};
    }
    shop->workers = HTLR_TAKE(&shop->arena, shop->threads, worker);
    for (int t = 0; t < shop->threads && shop->workers; t++) {
        shop->workers[t].inverter = (htlr_inverter){.op = shop->matrices.op,
                                                    .window = shop->windows->window,
                                                    .reals = shop->matrices.reals,
                                                    .degree = degree};
        htlr_inverter_allocate(&shop->workers[t].inverter, &shop->arena);
    }
    return made->arena.status != HTLR_OK ? made->arena.status : shop->arena.status;
}

static htlr_status invert_once(const workshop *shop, htlr_operator *op) {
    const htlr_inverter *inverter = &shop->workers->inverter;
    htlr_site model;
    if (!shop->windows->count)
        return HTLR_OK;
    HTLR_TRY(keep(shop, shop->length * shop->length, &shop->made->shared->matrix));
    HTLR_TRY(htlr_exact_local_sites(op, 0, 1, true, &model));
    htlr_place_window(&op->grid, &inverter->window, (htlr_index){{0}}, model, inverter->sites);
    return htlr_invert_window(inverter, &inverter->window, shop->made->shared->matrix);
}

/* ---- Probes ---- */

/* Three cells on a diagonal of the tile, with weights that have none of the moments that an inverse
 * leaves out. So the exact one turns B times the probe back into the probe. */
typedef struct probe {
    htlr_index cells[3];
    double weights[3];
} probe;

static probe probe_of(const workshop *shop, int f) {
    const htlr_region *tile = &shop->windows->families[f].tile;
    const bool linear = shop->workers->inverter.degree > 0;
    probe p = {.weights = {1, linear ? -2 : 0, linear ? 1 : -1}};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t last = shop->windows->window.upper[axis] - 1;
        const int64_t step = htlr_min(htlr_max(1, shop->windows->tile[axis] / 4), last / 2);
        const int64_t middle = (tile->lower[axis] + tile->upper[axis]) / 2;
        for (int i = 0; i < 3; i++)
            p.cells[i].at[axis] = htlr_max(step, htlr_min(middle, last - step)) + (i - 1) * step;
    }
    return p;
}

static htlr_status probe_window(const workshop *shop, const htlr_inverter *inverter, int f,
                                int64_t member) {
    const htlr_grid *grid = &inverter->op->grid;
    const htlr_region all = htlr_region_of(grid->cells), *window = &inverter->window;
    const probe p = probe_of(shop, f);
    htlr_index corner = corner_of(shop, f, member);
    double *image = shop->images[f] + member * shop->length;
    shop->scaled[f][member] = htlr_window_scales(&shop->matrices, corner);
    htlr_window_sites(&shop->matrices, corner, shop->scaled[f][member], inverter->sites);
    for (int i = 0; i < 3; i++) {
        if (p.weights[i] == 0)
            continue;
        HTLR_TRY(htlr_exact_entries(inverter->op, htlr_region_size(window), inverter->sites,
                                    inverter->sites + htlr_region_place(window, p.cells[i]), 0,
                                    inverter->reals, inverter->row));
        for (int64_t j = 0; j < shop->length; j++)
            image[j] += p.weights[i] * inverter->row[j];
    }
    corner = htlr_moved(corner, htlr_region_corner(&shop->windows->families[f].tile, 0));
    shop->turns[f][member] = htlr_random_uniform(SEED, htlr_region_place(&all, corner));
    return HTLR_OK;
}

typedef htlr_status (*window_job)(const workshop *shop, const htlr_inverter *inverter, int f,
                                  int64_t place);

/* On the windows that share no inverse, by their places in the lists. */
static htlr_status visit_unshared(const workshop *shop, window_job job) {
    htlr_failure failure = {0};
#pragma omp parallel num_threads(shop->threads)
    for (int f = 0; f < shop->windows->count; f++) {
        const htlr_inverter *inverter = &shop->workers[omp_get_thread_num()].inverter;
#pragma omp for schedule(dynamic) nowait
        for (int64_t place = 0; place < count_members(shop, f); place++)
            if (shop->made->lists[f][place].shared == HTLR_OWN_INVERSE &&
                !htlr_failure_seen(&failure))
                htlr_failure_record(&failure, job(shop, inverter, f, place));
    }
    return htlr_failure_raise(&failure);
}

static int64_t offer_size(const workshop *shop) {
    return (shop->length + 2) * shop->length + FLAGS;
}

static htlr_status probe_windows(workshop *shop) {
    int64_t passing = 0, left = *shop->memory_bytes;
    for (int f = 0; f < shop->windows->count; f++)
        passing += count_members(shop, f) * shop->length;
    HTLR_TRY(htlr_afford_smoothing(passing + shop->arena.bytes / (int64_t)sizeof(double), &left));
    for (int f = 0; f < shop->windows->count; f++) {
        shop->images[f] = HTLR_TAKE(&shop->arena, count_members(shop, f) * shop->length, double);
        shop->turns[f] = HTLR_TAKE(&shop->arena, count_members(shop, f), double);
        shop->scaled[f] = HTLR_TAKE(&shop->arena, count_members(shop, f), bool);
    }
    for (worker *w = shop->workers; w < shop->workers + shop->threads; w++) {
        w->rows = HTLR_TAKE(&shop->arena, shop->length * shop->length, double);
        w->images = HTLR_TAKE(&shop->arena, BATCH * shop->length, double);
        w->results = HTLR_TAKE(&shop->arena, BATCH * shop->length, double);
    }
    shop->offer = HTLR_TAKE(&shop->arena, offer_size(shop), double);
    HTLR_TRY(shop->arena.status);
    return visit_unshared(shop, probe_window);
}

/* ---- Offers ---- */

static double *flags_of(const workshop *shop) {
    return shop->offer + offer_size(shop) - FLAGS;
}

/* A singular window makes no offer, and fails later on its own account. */
static htlr_status write_offer(const workshop *shop, int f, int64_t member) {
    const htlr_inverter *inverter = &shop->workers->inverter;
    const htlr_index corner = corner_of(shop, f, member);
    const bool scaled = shop->scaled[f][member];
    shop->turns[f][member] = INFINITY;
    htlr_window_sites(&shop->matrices, corner, scaled, inverter->sites);
    htlr_window_diagonal(&shop->matrices, corner, scaled,
                         shop->offer + shop->length * shop->length);
    const htlr_status status = htlr_invert_window(inverter, &inverter->window, shop->offer);
    flags_of(shop)[IS_REGULAR] = status == HTLR_OK;
    flags_of(shop)[IS_SCALED] = scaled;
    return status == HTLR_ERROR_CONVERGENCE ? HTLR_OK : status;
}

/* Collective. From the unshared window whose turn is next, if there is `any`. */
static htlr_status make_offer(const workshop *shop, bool *any) {
    const htlr_placement *placement = &shop->matrices.op->placement;
    struct {
        double turn;
        int rank;
    } next = {INFINITY, placement->rank};
    int family = 0;
    int64_t chosen = 0;
    for (int f = 0; f < shop->windows->count; f++)
        for (int64_t member = 0; member < count_members(shop, f); member++)
            if (shop->made->lists[f][member].shared == HTLR_OWN_INVERSE &&
                shop->turns[f][member] < next.turn) {
                next.turn = shop->turns[f][member];
                family = f;
                chosen = member;
            }
    HTLR_TRY(htlr_mpi(
        MPI_Allreduce(MPI_IN_PLACE, &next, 1, MPI_DOUBLE_INT, MPI_MINLOC, placement->comm)));
    *any = isfinite(next.turn);
    if (!*any)
        return HTLR_OK;
    HTLR_TRY(htlr_agree(placement->comm, next.rank == placement->rank
                                             ? write_offer(shop, family, chosen)
                                             : HTLR_OK));
    return htlr_mpi(
        MPI_Bcast(shop->offer, (int)offer_size(shop), MPI_DOUBLE, next.rank, placement->comm));
}

/* The positive factor that makes `result` the probe on the tile, or 0 if none comes near enough. */
static double fit_probe(const workshop *shop, int f, const double *result) {
    const htlr_region *tile = &shop->windows->families[f].tile;
    const probe p = probe_of(shop, f);
    const double square = htlr_inner_product(tile_length(shop, f), result, result);
    double product = 0, target = 0;
    for (int i = 0; i < 3; i++)
        if (htlr_region_holds(tile, p.cells[i])) {
            product +=
                p.weights[i] * result[htlr_region_place(tile, p.cells[i]) * shop->matrices.reals];
            target += p.weights[i] * p.weights[i];
        }
    const double factor = product / square;
    return factor > 0 && factor * product >= (1 - AGREEMENT * AGREEMENT) * target ? factor : 0;
}

/* A probe sees few columns, but a jump in a coefficient shows on the diagonal. The part a must
 * agree as Z magnifies it. The part b K_ii c stands for its whole column, and must agree in
 * proportion, unless the column is too faint to matter. */
static bool diagonals_agree(const workshop *shop, double factor, const double *own) {
    const int reals = shop->matrices.reals;
    const int64_t length = shop->length, cells = length / reals;
    const double *offered = shop->offer + length * length;
    const double coupling_factor = flags_of(shop)[IS_SCALED] != 0 ? 1 : factor;
    for (int64_t i = 0; i < length; i += reals) {
        double gain = 0, size = 0, term = 0, coupling = 0;
        for (int64_t j = i; j < i + reals; j++) {
            gain += fabs(shop->offer[i * length + j]);
            size += fabs(offered[length + j]);
            term += fabs(factor * own[j] - offered[j]);
            coupling += fabs(coupling_factor * own[length + j] - offered[length + j]);
        }
        if (!(term * gain <= AGREEMENT &&
              (coupling <= 4 * AGREEMENT * size || coupling * gain * (double)cells <= AGREEMENT)))
            return false;
    }
    return true;
}

/* Gives the offer to the windows of a family that it suits, and returns the rows that they save. */
static int64_t offer_to_family(const workshop *shop, const worker *w, int f, int number) {
    const int64_t length = shop->length, rows = tile_length(shop, f);
    const bool scaled = flags_of(shop)[IS_SCALED] != 0;
    htlr_window_inverse *list = shop->made->lists[f];
    int64_t saved = 0, batch[BATCH];
    htlr_gather_rows(&shop->windows->window, &shop->windows->families[f].tile, shop->matrices.reals,
                     shop->offer, w->rows);
    for (int64_t member = 0; member < count_members(shop, f);) {
        int count = 0;
        for (; member < count_members(shop, f) && count < BATCH; member++)
            if (list[member].shared == HTLR_OWN_INVERSE && shop->scaled[f][member] == scaled) {
                memcpy(w->images + count * length, shop->images[f] + member * length,
                       (size_t)length * sizeof(double));
                batch[count++] = member;
            }
        if (count)
            htlr_gemm(false, true, count, (int)rows, (int)length, w->images, w->rows, w->results);
        for (int i = 0; i < count; i++) {
            const double factor = fit_probe(shop, f, w->results + i * rows);
            double *diagonal = w->images;
            if (factor == 0)
                continue;
            htlr_window_diagonal(&shop->matrices, corner_of(shop, f, batch[i]), scaled, diagonal);
            if (diagonals_agree(shop, factor, diagonal)) {
                list[batch[i]] = (htlr_window_inverse){batch[i], number, factor};
                saved += rows;
            }
        }
    }
    return saved;
}

static void withdraw_offer(const workshop *shop, int number) {
    for (int f = 0; f < shop->windows->count; f++)
        for (int64_t member = 0; member < count_members(shop, f); member++)
            if (shop->made->lists[f][member].shared == number)
                shop->made->lists[f][member] = (htlr_window_inverse){member, HTLR_OWN_INVERSE, 1};
}

/* Collective. The offer `pays` if it saves more rows than it has, and is then kept. */
static htlr_status weigh_offer(const workshop *shop, int number, bool *pays) {
    MPI_Comm comm = shop->matrices.op->placement.comm;
    htlr_shared_inverse *shared = &shop->made->shared[number];
    int64_t saved = 0;
#pragma omp parallel for num_threads(shop->threads) schedule(dynamic) reduction(+ : saved)
    for (int f = 0; f < shop->windows->count; f++)
        saved += offer_to_family(shop, &shop->workers[omp_get_thread_num()], f, number);
    double all = (double)saved;
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, &all, 1, MPI_SUM));
    *pays = all > (double)shop->length;
    if (!*pays) {
        withdraw_offer(shop, number);
        return HTLR_OK;
    }
    const int64_t size = shop->length * shop->length;
    HTLR_TRY(htlr_agree(comm, saved ? keep(shop, size, &shared->matrix) : HTLR_OK));
    if (saved)
        memcpy(shared->matrix, shop->offer, (size_t)size * sizeof(double));
    shared->scaled = flags_of(shop)[IS_SCALED] != 0;
    return HTLR_OK;
}

/* Collective. A window picked at random is likely to be of a common kind. */
static htlr_status share(const workshop *shop) {
    int64_t windows = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        windows *= htlr_ceil_div(shop->matrices.op->grid.cells[axis], shop->windows->tile[axis]);
    const int64_t patience = htlr_min(PATIENCE, htlr_ceil_div(windows, WINDOWS_FOR_A_TRY));
    for (int number = 0, misses = 0; number < HTLR_MAX_SHARED_INVERSES && misses < patience;) {
        bool any = false, pays = false;
        HTLR_TRY(make_offer(shop, &any));
        if (!any)
            break;
        if (flags_of(shop)[IS_REGULAR] != 0)
            HTLR_TRY(weigh_offer(shop, number, &pays));
        number += pays;
        misses = pays ? 0 : misses + 1;
    }
    return HTLR_OK;
}

/* ---- The windows that are left ---- */

static int compare_windows(const void *first, const void *second) {
    const htlr_window_inverse *a = first, *b = second;
    return a->shared != b->shared ? a->shared - b->shared
                                  : (a->member > b->member) - (a->member < b->member);
}

static htlr_status invert_own(const workshop *shop, const htlr_inverter *inverter, int f,
                              int64_t place) {
    htlr_window_sites(&shop->matrices, corner_of(shop, f, shop->made->lists[f][place].member),
                      false, inverter->sites);
    return htlr_invert_window(inverter, &shop->windows->families[f].tile,
                              shop->made->rows[f] + place * tile_length(shop, f) * shop->length);
}

static htlr_status make_room(workshop *shop) {
    int64_t starts[HTLR_MAX_FAMILIES + 1] = {0};
    double *rows = NULL;
    for (int f = 0; f < shop->windows->count; f++) {
        htlr_window_inverse *list = shop->made->lists[f];
        int64_t own = 0;
        htlr_arena_drop(&shop->arena, shop->images[f]);
        qsort(list, (size_t)count_members(shop, f), sizeof *list, compare_windows);
        while (own < count_members(shop, f) && list[own].shared == HTLR_OWN_INVERSE)
            own++;
        starts[f + 1] = starts[f] + own * tile_length(shop, f) * shop->length;
    }
    HTLR_TRY(keep(shop, starts[shop->windows->count], &rows));
    for (int f = 0; f < shop->windows->count; f++)
        shop->made->rows[f] = rows + starts[f];
    return HTLR_OK;
}

static htlr_status keep_scalings(workshop *shop) {
    const int64_t size = htlr_region_size(&shop->windows->hull) * shop->matrices.reals;
    HTLR_TRY(keep(shop, size, &shop->made->over_left));
    HTLR_TRY(keep(shop, size, &shop->made->over_right));
    shop->matrices.over_left = shop->made->over_left;
    shop->matrices.over_right = shop->made->over_right;
    return HTLR_OK;
}

static htlr_status build(workshop *shop, htlr_operator *op, htlr_redistribution *halo,
                         htlr_smoothing smoothing) {
    MPI_Comm comm = op->placement.comm;
    if (htlr_windows_are_alike(op)) {
        HTLR_TRY(htlr_agree(comm, begin(shop, smoothing.degree, 0)));
        return htlr_agree(comm, invert_once(shop, op));
    }
    double work = 0;
    for (int f = 0; f < shop->windows->count; f++)
        work += (double)count_members(shop, f) * pow((double)shop->length, 3);
    shop->threads = htlr_kernel_threads(&op->kernel, htlr_team_for(&op->placement, work));
    HTLR_TRY(htlr_agree(comm, begin(shop, smoothing.degree, HTLR_OWN_INVERSE)));
    HTLR_TRY(htlr_agree(comm, keep_scalings(shop)));
    HTLR_TRY(htlr_window_matrices_fetch(&shop->matrices, halo, smoothing.additive, &shop->arena));
    HTLR_TRY(htlr_agree(comm, probe_windows(shop)));
    HTLR_TRY(share(shop));
    HTLR_TRY(htlr_agree(comm, make_room(shop)));
    return htlr_agree(comm, visit_unshared(shop, invert_own));
}

htlr_status htlr_inverses_create(htlr_operator *op, const htlr_windows *windows,
                                 htlr_redistribution *halo, int reals, htlr_smoothing smoothing,
                                 int64_t *memory_bytes, htlr_inverses *inverses) {
    workshop shop = {.made = inverses,
                     .matrices = {.op = op, .windows = windows, .reals = reals},
                     .windows = windows,
                     .length = htlr_region_size(&windows->window) * reals,
                     .threads = 1};
    shop.memory_bytes = memory_bytes;
    const htlr_status status = build(&shop, op, halo, smoothing);
    htlr_arena_release(&shop.arena);
    return status;
}
