#include "io/share.h"

#include <limits.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

/* A rank moves this many of its entries in one round, so that no list of places is long. */
enum { ROUND = 1 << 16 };

typedef struct traffic {
    int *counts, *starts; /* by rank */
    int64_t *places;      /* within the owner's share, rank after rank */
    double *values;
} traffic;

typedef struct mover {
    htlr_file_share *share;
    htlr_held held;
    int64_t round_size, count; /* of a full round, and of this one */
    int64_t *places;           /* of this round's entries, in the file */
    int *slots;                /* where each stands in `mine`, or -1 in this rank's own share */
    traffic mine, others;      /* this rank's entries, and those of others in its share */
    MPI_Datatype entry;
    htlr_arena arena;
} mover;

static htlr_status require_same(const htlr_file_share *share) {
    const htlr_argument arguments[] = {
        {"the scalar type", share->width},
        {"the shape of the array", share->array.flags},
        {"the number of components", (double)htlr_array_components(&share->array)},
        {"the number of vectors", (double)share->array.vectors}};
    return HTLR_CONSENT(share->comm, HTLR_OK, arguments);
}

htlr_status htlr_share_create(MPI_Comm comm, const htlr_file_array *array, htlr_file_order order,
                              htlr_scalar scalar, htlr_file_share *share) {
    *share = (htlr_file_share){
        .comm = comm, .array = *array, .order = order, .width = scalar == HTLR_COMPLEX ? 2 : 1};
    HTLR_TRY(htlr_mpi(MPI_Comm_rank(comm, &share->rank)));
    HTLR_TRY(htlr_mpi(MPI_Comm_size(comm, &share->ranks)));
    HTLR_TRY(require_same(share));
    share->total = array->vectors * htlr_shape_size(&array->grid);
    share->run = htlr_max(1, htlr_ceil_div(share->total, share->ranks));
    share->first = htlr_min(share->rank * share->run, share->total);
    share->count = htlr_min(share->run, share->total - share->first);
    share->values = HTLR_TAKE(&share->arena, share->count * share->width, double);
    return htlr_agree(comm, share->arena.status);
}

void htlr_share_release(htlr_file_share *share) {
    htlr_arena_release(&share->arena);
    share->values = NULL;
}

/* Turns indices in C order within one vector into places in the file. */
static void place_in_file(const htlr_file_share *share, int64_t vector, int64_t count,
                          int64_t *places) {
    const htlr_shape shape = htlr_vector_shape(&share->array), *grid = &shape;
    const bool vtk = share->order == HTLR_ORDER_VTK;
    const int axes = grid->axes - (vtk ? share->array.component_axes : 0);
    const int64_t kept = vtk ? htlr_array_components(&share->array) : 1;
    for (int64_t i = 0; share->order != HTLR_ORDER_C && axes > 1 && i < count; i++) {
        int64_t rest = places[i] / kept, place = 0;
        for (int k = axes - 1; k > 0; k--) {
            place = (place + rest % grid->side[k]) * grid->side[k - 1];
            rest /= grid->side[k];
        }
        places[i] = (place + rest) * kept + places[i] % kept;
    }
    const bool interleaved = share->order == HTLR_ORDER_FORTRAN;
    const int64_t stride = interleaved ? share->array.vectors : 1;
    const int64_t start = interleaved ? vector : vector * htlr_shape_size(grid);
    for (int64_t i = 0; i < count; i++)
        places[i] = start + stride * places[i];
}

static void find_indices(const htlr_held *held, int64_t first, int64_t count, int64_t *indices) {
    if (held->unknowns)
        held->unknowns->indices(held->unknowns, first, count, indices);
    else
        for (int64_t i = 0; i < count; i++)
            indices[i] = held->first + first + i;
}

/* The entries of one vector on this rank. */
static int64_t count_local(const mover *m) {
    return m->held.count * htlr_array_components(&m->share->array);
}

/* The round's entries are those from `done` on, through all the rank's vectors. A round has whole
 * cells. */
static void find_places(mover *m, int64_t done) {
    const int64_t size = count_local(m), components = htlr_array_components(&m->share->array);
    m->count = htlr_max(0, htlr_min(m->round_size, size * m->share->array.vectors - done));
    for (int64_t i = 0; i < m->count;) {
        const int64_t first = (done + i) % size, piece = htlr_min(size - first, m->count - i);
        int64_t *places = m->places + i;
        find_indices(&m->held, first / components, piece / components, places);
        for (int64_t k = piece - 1; components > 1 && k >= 0; k--)
            places[k] = places[k / components] * components + k % components;
        place_in_file(m->share, (done + i) / size, piece, places);
        i += piece;
    }
}

static int sum_into_starts(traffic *t, int ranks) {
    int sum = 0;
    for (int rank = 0; rank < ranks; rank++) {
        t->starts[rank] = sum;
        sum += t->counts[rank];
    }
    return sum;
}

static void sort_by_owner(mover *m) {
    const htlr_file_share *share = m->share;
    memset(m->mine.counts, 0, (size_t)share->ranks * sizeof(int));
    for (int64_t i = 0; i < m->count; i++) {
        const bool own = m->places[i] >= share->first && m->places[i] < share->first + share->count;
        m->slots[i] = own ? -1 : (int)(m->places[i] / share->run);
        if (!own)
            m->mine.counts[m->slots[i]]++;
    }
    if (sum_into_starts(&m->mine, share->ranks) == 0)
        return;
    for (int64_t i = 0; i < m->count; i++) {
        const int owner = m->slots[i];
        if (owner >= 0) {
            m->slots[i] = m->mine.starts[owner]++;
            m->mine.places[m->slots[i]] = m->places[i] - owner * share->run;
        }
    }
    sum_into_starts(&m->mine, share->ranks);
}

static htlr_status send_values(const mover *m, const traffic *from, const traffic *to) {
    return htlr_mpi(MPI_Alltoallv(from->values, from->counts, from->starts, m->entry, to->values,
                                  to->counts, to->starts, m->entry, m->share->comm));
}

/* Collective. Tells each owner which places of its share this round concerns. */
static htlr_status announce_places(mover *m, int64_t done, int *received) {
    const htlr_file_share *share = m->share;
    find_places(m, done);
    sort_by_owner(m);
    HTLR_TRY(htlr_mpi(
        MPI_Alltoall(m->mine.counts, 1, MPI_INT, m->others.counts, 1, MPI_INT, share->comm)));
    *received = sum_into_starts(&m->others, share->ranks);
    return htlr_mpi(MPI_Alltoallv(m->mine.places, m->mine.counts, m->mine.starts, MPI_INT64_T,
                                  m->others.places, m->others.counts, m->others.starts, MPI_INT64_T,
                                  share->comm));
}

/* Where the round's entry i waits on this rank, and where the i-th received one belongs. */
static double *near_end(const mover *m, int64_t i) {
    const htlr_file_share *share = m->share;
    return m->slots[i] < 0 ? share->values + (m->places[i] - share->first) * share->width
                           : m->mine.values + (int64_t)m->slots[i] * share->width;
}

static double *far_end(const mover *m, int64_t i) {
    return m->share->values + m->others.places[i] * m->share->width;
}

static void copy_entry(double *to, const double *from, int width) {
    to[0] = from[0];
    to[width - 1] = from[width - 1];
}

static htlr_status collect_round(mover *m, int64_t done, int received, const double *vectors) {
    const int width = m->share->width;
    for (int64_t i = 0; i < m->count; i++)
        copy_entry(near_end(m, i), vectors + (done + i) * width, width);
    HTLR_TRY(send_values(m, &m->mine, &m->others));
    for (int64_t i = 0; i < received; i++)
        copy_entry(far_end(m, i), m->others.values + i * width, width);
    return HTLR_OK;
}

static htlr_status deal_round(mover *m, int64_t done, int received, double *vectors) {
    const int width = m->share->width;
    for (int64_t i = 0; i < received; i++)
        copy_entry(m->others.values + i * width, far_end(m, i), width);
    HTLR_TRY(send_values(m, &m->others, &m->mine));
    for (int64_t i = 0; i < m->count; i++)
        copy_entry(vectors + (done + i) * width, near_end(m, i), width);
    return HTLR_OK;
}

static traffic take_traffic(mover *m, int64_t entries) {
    return (traffic){HTLR_TAKE(&m->arena, m->share->ranks, int),
                     HTLR_TAKE(&m->arena, m->share->ranks, int),
                     HTLR_TAKE(&m->arena, entries, int64_t),
                     HTLR_TAKE(&m->arena, entries * m->share->width, double)};
}

static htlr_status run_rounds(mover *m, bool collecting, const double *source, double *target) {
    const htlr_file_share *share = m->share;
    /* Every rank may turn to the same owner in a round, and MPI counts in int. */
    m->round_size = htlr_min(ROUND, INT_MAX / share->ranks);
    m->round_size -= m->round_size % htlr_array_components(&share->array);
    m->places = HTLR_TAKE(&m->arena, m->round_size, int64_t);
    m->slots = HTLR_TAKE(&m->arena, m->round_size, int);
    m->mine = take_traffic(m, m->round_size);
    m->others = take_traffic(m, htlr_min(share->count, m->round_size * share->ranks));
    double most = (double)(count_local(m) * share->array.vectors);
    HTLR_TRY(htlr_reduce(share->comm, m->arena.status, &most, 1, MPI_MAX));

    for (int64_t done = 0; done < (int64_t)most; done += m->round_size) {
        int received = 0;
        HTLR_TRY(announce_places(m, done, &received));
        HTLR_TRY(collecting ? collect_round(m, done, received, source)
                            : deal_round(m, done, received, target));
    }
    return HTLR_OK;
}

static htlr_status move(htlr_file_share *share, htlr_held held, bool collecting,
                        const double *source, double *target) {
    mover m = {.share = share,
               .held = held,
               .entry = share->width == 2 ? MPI_C_DOUBLE_COMPLEX : MPI_DOUBLE};
    const htlr_status status = run_rounds(&m, collecting, source, target);
    htlr_arena_release(&m.arena);
    return status;
}

htlr_status htlr_share_collect(htlr_file_share *share, htlr_held held, const double *vectors) {
    return move(share, held, true, vectors, NULL);
}

htlr_status htlr_share_deal(htlr_file_share *share, htlr_held held, double *vectors) {
    return move(share, held, false, NULL, vectors);
}
