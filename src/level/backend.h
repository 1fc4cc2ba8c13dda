/* A back end is one way to hold a level's blocks. Each has a folder in src/blocks and one table of
 * these operations, which is all that the rest of the library knows of it. They are listed in the
 * order in which they are called. */
#ifndef HTLR_LEVEL_BACKEND_H
#define HTLR_LEVEL_BACKEND_H

#include "level/stage.h"
#include "measure/budget.h"
#include "scheme/scheme.h"

/* What a level would cost. */
typedef struct htlr_estimate {
    double work;            /* multiply-adds for each unknown, or their worth in time */
    double bytes;           /* at most, of what every rank keeps alike */
    double transient_bytes; /* and that many more while it is being compiled */
} htlr_estimate;

/* What a stage costs. Until it is built, this may rest on samples. */
typedef struct htlr_count {
    double bytes; /* beyond the arenas that the back end was given */
    double flops; /* for one vector, over its input channels */
    int basis;    /* coefficients that stand for a cluster */
} htlr_count;

typedef struct htlr_backend {
    const char *name;
    int batch;             /* the channels that gain from sharing a pass; 0 where none do */
    bool keeps_each_block; /* as HTLR_STORAGE_PER_BLOCK asks */
    bool wraps;            /* it can hold a level that has rings */

    /* Collective, and optional. A back end whose blocks are not the Tucker blocks of adapt.h brings
     * a scheme of its own. It leaves the tree without levels if the kernel does not suit it. */
    htlr_status (*propose)(htlr_builder *builder, const htlr_budget *budget, htlr_scheme *scheme);

    /* Local. False if it cannot hold this level. */
    bool (*estimate)(const htlr_scheme *scheme, int level, htlr_estimate *estimate);

    /* Collective, and optional. Whether samples show that it would hold the level better than the
     * back ends after it, where the scheme does not tell. */
    htlr_status (*is_worthwhile)(htlr_builder *builder, const htlr_scheme *scheme, int level,
                                 bool *answer);

    /* Collective. Makes `blocks`, the level in the form that the apply reads. It is the same on
     * every rank, but a rank may leave out what it has no cluster for. */
    htlr_status (*compile)(htlr_builder *builder, const htlr_scheme *scheme, int level,
                           const htlr_seat *seat, htlr_arena *arena, void **blocks);

    /* Local, and cheap for any grid. Completes a stage: its layout, and what it needs from its
     * neighbours. No array gets its data. */
    htlr_status (*lay_out)(const htlr_seat *seat, htlr_arena *arena, htlr_stage *stage);

    /* Local, and optional. Makes what only this rank holds. */
    htlr_status (*build)(htlr_builder *builder, const htlr_scheme *scheme, htlr_stage *stage);

    /* Local. `scheme` is NULL once the stage is built. */
    htlr_count (*count)(const htlr_scheme *scheme, const htlr_stage *stage);

    /* Local. Gives the stage's arrays and relays their room, from `space` on, which is zero and
     * aligned to 64 bytes. Returns the number of doubles, and only that if `space` is NULL.
     * `channels` are htlr_widest for each vector, which serves K and its transpose. */
    int64_t (*bind)(htlr_stage *stage, int channels, double *space);

    /* Local. From the members to the stage's sources and coefficients. */
    void (*contract)(const htlr_pass *pass, const htlr_stage *stage, const htlr_array *members);

    /* Together these apply the blocks and expand the coefficients. The first is local, and runs
     * while the halo travels. The second is collective, and runs once it has come. */
    void (*apply_interior)(const htlr_pass *pass, const htlr_stage *stage,
                           const htlr_outlet *outlet);
    htlr_status (*apply_boundary)(const htlr_pass *pass, const htlr_stage *stage,
                                  const htlr_outlet *outlet);

    /* Local, and optional. Frees what `blocks` holds beyond its arena. */
    void (*release)(void *blocks);
} htlr_backend;

#endif
