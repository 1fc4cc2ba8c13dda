#include "blocks/choice.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "blocks/blended/backend.h"
#include "blocks/kronecker/backend.h"
#include "blocks/shared/backend.h"
#include "blocks/stored/backend.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"
#include "scheme/adapt.h"
#include "scheme/fixed.h"

const htlr_backend *const htlr_backends[] = {&htlr_kronecker_backend, &htlr_shared_backend,
                                             &htlr_blended_backend, &htlr_stored_backend, NULL};

enum { MAX_WISHES = 8 };

/* What the caller has asked for. */
typedef struct wishes {
    bool each_block;
    const htlr_backend *declined;
    int count;
    const htlr_backend *in_turn[MAX_WISHES];
} wishes;

static htlr_status read_wishes(const char *text, wishes *w, double *fingerprint) {
    for (const char *name = text; name && *name; name += *name == ',') {
        const size_t length = strcspn(name, ",");
        int i = 0;
        while (htlr_backends[i] && (strlen(htlr_backends[i]->name) != length ||
                                    strncmp(name, htlr_backends[i]->name, length) != 0))
            i++;
        HTLR_REQUIRE(htlr_backends[i] && w->count < MAX_WISHES,
                     "HTLR_BACKEND is '%.60s', which is no list of up to %d back ends", text,
                     MAX_WISHES);
        w->in_turn[w->count++] = htlr_backends[i];
        *fingerprint = 16 * *fingerprint + i + 1;
        name += length;
    }
    return HTLR_OK;
}

/* The first back end that is wished for and can hold the level, or NULL. */
static const htlr_backend *holder(const wishes *w, const htlr_scheme *scheme, int level,
                                  htlr_estimate *estimate) {
    const int height = scheme->tree.levels - 1 - level;
    for (const htlr_backend *const *backend = htlr_backends; *backend; backend++)
        if (*backend != w->declined && (!w->count || *backend == w->in_turn[height % w->count]) &&
            (!w->each_block || (*backend)->keeps_each_block) &&
            (!scheme->wraps || (*backend)->wraps) && (*backend)->estimate(scheme, level, estimate))
            return *backend;
    return NULL;
}

/* Wishes are left out, so that they change how a matrix is held and not which it is. */
static double level_work(const htlr_scheme *scheme, int level) {
    htlr_estimate estimate;
    return holder(&(wishes){0}, scheme, level, &estimate) ? estimate.work : INFINITY;
}

/* Infinite for a scheme that the wishes rule out, or that has no levels. */
static double total_work(const wishes *w, const htlr_scheme *scheme) {
    double work = scheme->tree.levels ? 0 : INFINITY;
    for (int level = 0; level < scheme->tree.levels; level++) {
        htlr_estimate estimate;
        work += holder(w, scheme, level, &estimate) ? estimate.work : INFINITY;
    }
    return work;
}

/* Keeps the cheaper of two in `best`, and releases the other. */
static void keep_cheaper(const wishes *w, htlr_scheme *best, htlr_scheme *other) {
    if (!best->tree.levels || total_work(w, other) < total_work(w, best)) {
        htlr_arena_release(&best->arena);
        *best = *other;
    } else {
        htlr_arena_release(&other->arena);
    }
}

/* Tucker blocks take far longer to make than a proposal, and need not be made to lose. A kernel
 * with features of a few cells has dense leaves and a basis on every level, and no tree then does
 * with less than this, by the digits of the tolerance. It is about half of what the smoothest such
 * kernels were measured to take. Wider features allow larger leaves. */
static double least_tucker_work(const htlr_builder *builder, const htlr_scheme *proposal) {
    enum { FEW = 6 };
    const int64_t *cells = builder->grid.cells;
    const bool solid = cells[0] > FEW && cells[1] > FEW && cells[2] > FEW;
    const double digits = -log10(builder->method.tolerance);
    /* Where clusters do not fill a period, those at the faces have over twice as many neighbours.
     */
    double unaligned = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        unaligned *= builder->grid.periodic[axis] && cells[axis] > 16 && cells[axis] % 8
                         ? 1 + fmin(100.0 / (double)cells[axis], 1)
                         : 1;
    return unaligned * htlr_planes(builder->shape) *
           (solid ? 17 * pow(digits, 2.45) : 25 * digits) *
           pow(fmin(FEW / proposal->finest, 1), solid ? 3 : 2);
}

static bool is_wished(const wishes *w, const htlr_backend *backend) {
    for (int i = 0; i < w->count; i++)
        if (w->in_turn[i] != backend)
            return false;
    return !w->each_block || backend->keeps_each_block;
}

static htlr_status gather_proposals(const wishes *w, htlr_builder *builder,
                                    const htlr_budget *budget, htlr_scheme *scheme) {
    for (const htlr_backend *const *backend = htlr_backends; *backend; backend++) {
        htlr_scheme proposal = {0};
        if (!(*backend)->propose || !is_wished(w, *backend))
            continue;
        const htlr_status status = (*backend)->propose(builder, budget, &proposal);
        keep_cheaper(w, scheme, &proposal);
        HTLR_TRY(status);
    }
    return HTLR_OK;
}

static htlr_status adopt_scalings(htlr_builder *builder, const htlr_scalings *scalings,
                                  const htlr_budget *budget, htlr_scheme *scheme) {
    scheme->scalings = HTLR_TAKE(&scheme->arena, 1, htlr_scalings);
    if (!scheme->scalings)
        return HTLR_ERROR_MEMORY;
    *scheme->scalings = *scalings;
    memcpy(scheme->scaled_centre, scheme->correction.taps->entry, sizeof scheme->scaled_centre);
    scheme->correction = (htlr_correction){.varies = true};
    return htlr_adopt_budget(builder, scalings, budget);
}

/* A proposal for the radial part of a general kernel, if it has one. That is known only as far as
 * the box reaches, which is too little for Tucker blocks. Where it is not finite or too large, the
 * kernel is treated as any other. */
static htlr_status propose_with_scalings(const wishes *w, htlr_builder *builder,
                                         htlr_scheme *scheme) {
    MPI_Comm comm = builder->placement->comm;
    htlr_builder radial = *builder;
    htlr_scalings scalings;
    htlr_budget budget;
    bool found = false;
    htlr_status status = htlr_budget_of_part(builder, &scalings, &radial, &budget, &found);
    if (status == HTLR_OK && found)
        status = gather_proposals(w, &radial, &budget, scheme);
    scheme->tree.levels *= status == HTLR_OK;
    if (status == HTLR_OK || status == HTLR_ERROR_KERNEL)
        status = htlr_agree(comm, htlr_settle_scalings(&scalings, builder));
    if (status == HTLR_OK && scheme->tree.levels)
        status = htlr_agree(comm, adopt_scalings(builder, &scalings, &budget, scheme));
    htlr_builder_release(&radial);
    return status;
}

static bool wishes_proposals(const wishes *w) {
    bool any = false;
    for (const htlr_backend *const *backend = htlr_backends; *backend; backend++)
        any = any || ((*backend)->propose && is_wished(w, *backend));
    return any;
}

static bool wishes_rings(const wishes *w) {
    bool any = false;
    for (const htlr_backend *const *backend = htlr_backends; *backend; backend++)
        any = any || ((*backend)->wraps && is_wished(w, *backend));
    return any;
}

static htlr_status make_scheme(const wishes *w, htlr_builder *builder, const htlr_hints *hints,
                               htlr_scheme *scheme) {
    htlr_budget budget;
    if (builder->method.tolerance == 0)
        return htlr_fixed_scheme(builder, scheme);
    if (!builder->invariant && !hints->attempts && wishes_proposals(w))
        HTLR_TRY(propose_with_scalings(w, builder, scheme));
    if (scheme->tree.levels)
        return HTLR_OK;
    HTLR_TRY(htlr_budget_measure(builder, hints, &budget));
    HTLR_TRY(gather_proposals(w, builder, &budget, scheme));
    const bool proposed = scheme->tree.levels > 0;
    if (proposed && (total_work(w, scheme) <= least_tucker_work(builder, scheme) || w->count))
        return HTLR_OK;
    htlr_scheme tucker = {.wraps = htlr_grid_is_periodic(&builder->grid) && wishes_rings(w)};
    const htlr_status status = htlr_adapt_scheme(builder, &budget, level_work, &tucker);
    tucker.tree.levels *= status == HTLR_OK;
    keep_cheaper(w, scheme, &tucker);
    return proposed && (status == HTLR_ERROR_ACCURACY || status == HTLR_ERROR_TOO_LARGE) ? HTLR_OK
                                                                                         : status;
}

/* Samples may have misled the attempts that fell short, so the last does not rest on them. */
static htlr_status choose_holder(wishes w, htlr_builder *builder, const htlr_hints *hints,
                                 const htlr_scheme *scheme, int level, const htlr_backend **backend,
                                 htlr_estimate *estimate) {
    *backend = holder(&w, scheme, level, estimate);
    HTLR_REQUIRE(*backend, "the back ends that HTLR_BACKEND names cannot hold this "
                           "kernel's blocks with these options; unset it");
    if (w.count || !(*backend)->is_worthwhile)
        return HTLR_OK;
    bool worthwhile = false;
    if (hints->attempts + 1 < HTLR_MAX_ATTEMPTS)
        HTLR_TRY((*backend)->is_worthwhile(builder, scheme, level, &worthwhile));
    w.declined = *backend;
    return worthwhile ? HTLR_OK
                      : choose_holder(w, builder, hints, scheme, level, backend, estimate);
}

htlr_status htlr_choose_blocks(htlr_builder *builder, const htlr_hints *hints, htlr_scheme *scheme,
                               const htlr_backend *backends[HTLR_MAX_LEVELS]) {
    wishes w = {.each_block = builder->method.storage == HTLR_STORAGE_PER_BLOCK};
    htlr_argument same[] = {{"HTLR_BACKEND", 0}};
    const htlr_status status = read_wishes(getenv("HTLR_BACKEND"), &w, &same->value);
    HTLR_TRY(HTLR_CONSENT(builder->placement->comm, status, same));
    HTLR_TRY(make_scheme(&w, builder, hints, scheme));

    double bytes = (double)scheme->arena.bytes, transient_bytes = 0;
    for (int level = 0; level < scheme->tree.levels; level++) {
        htlr_estimate estimate;
        HTLR_TRY(choose_holder(w, builder, hints, scheme, level, &backends[level], &estimate));
        bytes += estimate.bytes;
        transient_bytes = fmax(transient_bytes, estimate.transient_bytes);
    }
    return htlr_agree(builder->placement->comm, htlr_afford(builder, bytes + transient_bytes));
}
