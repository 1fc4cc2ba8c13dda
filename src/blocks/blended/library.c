#include "blocks/blended/library.h"

#include <string.h>

#include "base/numbers.h"
#include "blocks/blended/reduce.h"
#include "parallel/collective.h"

typedef struct search {
    htlr_blender *blender;
    htlr_reduction reduction;
} search;

static htlr_status reduce_one(void *context, htlr_sampler *sampler, int64_t job) {
    const search *s = context;
    const htlr_placement *placement = sampler->builder->placement;
    return htlr_reduce_series(s->blender, sampler, &s->reduction,
                              &s->blender->series[placement->rank + job * placement->ranks]);
}

bool htlr_library_keeps(const htlr_library *library, const htlr_series *series,
                        const htlr_region *owned) {
    const int64_t *reach = library->blender.reach;
    return htlr_series_is_near(&library->blender, series, owned,
                               (int64_t[]){2 * reach[0], 2 * reach[1], 2 * reach[2]});
}

/* What its finder tells the others of a series. */
typedef struct notice {
    htlr_typical typical;
    double bytes[2]; /* of the recipe, and of the terms */
} notice;

typedef struct delivery {
    const htlr_placement *placement;
    const htlr_region *owned;
    htlr_library *library;
    notice *notices;
    char *parcel;
    int64_t room;
} delivery;

static int64_t bytes_of(const notice *n) {
    return (int64_t)(n->bytes[0] + n->bytes[1]);
}

static void *unpack(const char *from, double bytes, htlr_arena *arena) {
    void *copy = htlr_arena_take(arena, (int64_t)bytes, 1);
    return copy ? memcpy(copy, from, (size_t)bytes) : NULL;
}

/* As many of one finder's series as fit in the parcel, from *next on. The arenas note a failure. */
static htlr_status deliver(const delivery *d, int64_t *next) {
    htlr_library *library = d->library;
    const int64_t first = *next, ranks = d->placement->ranks;
    int64_t used = 0;
    for (; *next < library->blender.count && used + bytes_of(&d->notices[*next]) <= d->room;
         *next += ranks) {
        htlr_series *series = &library->blender.series[*next];
        if (series->terms) {
            memcpy(d->parcel + used, series->recipe, series->recipe->bytes);
            memcpy(d->parcel + used + series->recipe->bytes, series->terms, series->terms->bytes);
            htlr_arena_drop(&library->rest, series->recipe);
            htlr_arena_drop(&library->terms, series->terms);
        }
        used += bytes_of(&d->notices[*next]);
    }
    HTLR_TRY(htlr_mpi(
        MPI_Bcast(d->parcel, (int)used, MPI_BYTE, (int)(first % ranks), d->placement->comm)));
    const char *from = d->parcel;
    for (int64_t i = first; i < *next; from += bytes_of(&d->notices[i]), i += ranks) {
        htlr_series *series = &library->blender.series[i];
        const notice *n = &d->notices[i];
        const bool kept = bytes_of(n) && htlr_library_keeps(library, series, d->owned);
        series->typical = n->typical;
        series->recipe = kept ? unpack(from, n->bytes[0], &library->rest) : NULL;
        series->terms =
            kept ? unpack(from + (int64_t)n->bytes[0], n->bytes[1], &library->terms) : NULL;
    }
    return HTLR_OK;
}

static htlr_status share_out(delivery *d, htlr_arena *scratch) {
    enum { PARCEL = 4 << 20 };
    MPI_Comm comm = d->placement->comm;
    htlr_library *library = d->library;
    const int64_t count = library->blender.count;
    d->notices = HTLR_TAKE(scratch, count, notice);
    for (int64_t i = d->placement->rank; d->notices && i < count; i += d->placement->ranks) {
        const htlr_series *s = &library->blender.series[i];
        d->notices[i] = (notice){
            s->typical,
            {s->terms ? (double)s->recipe->bytes : 0, s->terms ? (double)s->terms->bytes : 0}};
    }
    HTLR_TRY(htlr_reduce(comm, d->notices ? HTLR_OK : HTLR_ERROR_MEMORY, (double *)d->notices,
                         (int)(count * sizeof(notice) / sizeof(double)), MPI_SUM));
    d->room = PARCEL;
    for (int64_t i = 0; i < count; i++)
        d->room = htlr_max(d->room, bytes_of(&d->notices[i]));
    d->parcel = HTLR_TAKE(scratch, d->room, char);
    HTLR_TRY(htlr_agree(comm, d->parcel ? HTLR_OK : HTLR_ERROR_MEMORY));
    for (int64_t finder = 0; finder < d->placement->ranks; finder++)
        for (int64_t next = finder; next < count;)
            HTLR_TRY(deliver(d, &next));
    return htlr_agree(comm, library->rest.status != HTLR_OK ? library->rest.status
                                                            : library->terms.status);
}

/* The largest series of every so many. */
static void thin_out(int every, htlr_blender *blender) {
    htlr_series *series = blender->series;
    for (int64_t i = 0; i < blender->count; i++)
        if (i % every == 0 ||
            htlr_region_size(&series[i].targets) > htlr_region_size(&series[i / every].targets))
            series[i / every] = series[i];
    blender->count = htlr_ceil_div(blender->count, every);
}

htlr_status htlr_library_make(htlr_builder *builder, const htlr_scheme *scheme, int stage_level,
                              int every, const htlr_region *owned, htlr_library *library) {
    const htlr_placement *placement = builder->placement;
    htlr_blender *blender = &library->blender;
    search s = {blender, {&library->rest, &library->terms, &builder->loss}};
    HTLR_TRY(htlr_agree(placement->comm, htlr_blender_prepare(builder, scheme, stage_level,
                                                              &library->rest, blender)));

    thin_out(every, blender);
    htlr_status status = htlr_run_jobs(
        builder, "separating", htlr_ceil_div(blender->count - placement->rank, placement->ranks),
        reduce_one, &s);
    HTLR_TRY(htlr_agree(placement->comm, status));
    htlr_arena scratch = {0};
    status = share_out(&(delivery){.placement = placement, .owned = owned, .library = library},
                       &scratch);
    htlr_arena_release(&scratch);

    return status;
}

void htlr_library_keep_terms(htlr_library *library) {
    htlr_arena_release(&library->rest);
    library->blender = (htlr_blender){0};
}

void htlr_library_release(htlr_library *library) {
    htlr_library_keep_terms(library);
    htlr_arena_release(&library->terms);
}
