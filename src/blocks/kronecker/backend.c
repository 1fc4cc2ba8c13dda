/* A level's members are a lattice, and its functions overlap. A rank contracts its own members
 * into partial sums for every point above that they touch, and the lineage adds those up at the
 * point's owner. On the way down it hands the point back to all who touch it. */
#include "blocks/kronecker/backend.h"

#include <string.h>

#include "base/numbers.h"
#include "blocks/kronecker/propose.h"
#include "blocks/kronecker/sums/tiles.h"
#include "parallel/collective.h"

/* How a level's members are dealt to the clusters. */
typedef struct lattice {
    int level;
    htlr_region members;
    int64_t sides[HTLR_AXES]; /* of a cluster, in members */
    int64_t rings[HTLR_AXES]; /* their numbers of members, or 0 */
} lattice;

typedef struct kronecker_level {
    htlr_block_shape shape;
    htlr_roles roles;
    lattice own, above; /* the root has none above */
    int count;
    htlr_kronecker *terms;
    double flops; /* of those, for each member and input channel */
    int64_t reach[HTLR_AXES];
    htlr_seam *seams; /* [axis], or NULL where none has one */
    htlr_kronecker halving, doubling;
} kronecker_level;

typedef struct kronecker_layout {
    htlr_region owned, interior;
    htlr_sum up, down;
    htlr_mending *mending; /* or NULL */
} kronecker_layout;

static const htlr_planned_level *planned_level(const htlr_scheme *scheme, int level) {
    const htlr_kronecker_plan *plan = scheme->levels[level].plan;
    return &plan->rising[plan->levels - 1 - level];
}

static bool estimate(const htlr_scheme *scheme, int level, htlr_estimate *estimate) {
    if (!scheme->levels[level].plan)
        return false;
    const htlr_planned_level *planned = planned_level(scheme, level);
    *estimate = (htlr_estimate){.work = planned->work,
                                .bytes = (planned->terms + 1.0) * HTLR_AXES * (HTLR_MAX_REACH + 1) *
                                         sizeof(double)};
    return true;
}

static lattice lattice_of(const htlr_scheme *scheme, int level) {
    const htlr_planned_level *planned = planned_level(scheme, level);
    lattice result = {.level = level, .members = planned->members};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        result.rings[axis] = planned->rings[axis] ? planned->members.upper[axis] : 0;
        result.sides[axis] = scheme->tree.sides[level][axis] >> planned->halvings[axis];
    }
    return result;
}

/* A band keeps its place among the plan's taps in `copies`, as equal bands are known by their taps'
 * address. */
static htlr_kronecker copy_product(const htlr_planned_product *planned, const double *taps,
                                   const double **copies, htlr_arena *arena) {
    htlr_kronecker product = htlr_product_of(planned, taps);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        htlr_band *band = &product.bands[axis];
        const double **copy = &copies[planned->bands[axis].taps];
        double *own = *copy ? NULL : HTLR_TAKE(arena, band->reach + 1, double);
        band->taps = *copy = own ? memcpy(own, band->taps, (band->reach + 1) * sizeof *own) : *copy;
    }
    return product;
}

static htlr_status compile(htlr_builder *builder, const htlr_scheme *scheme, int level,
                           const htlr_seat *seat, htlr_arena *arena, void **blocks) {
    const htlr_kronecker_plan *plan = scheme->levels[level].plan;
    const htlr_planned_level *planned = planned_level(scheme, level);
    kronecker_level *k = *blocks = HTLR_TAKE(arena, 1, kronecker_level);
    htlr_kronecker *terms = HTLR_TAKE(arena, planned->terms, htlr_kronecker);
    htlr_arena scratch = {0};
    const double **copies = HTLR_TAKE(&scratch, plan->tap_count, const double *);
    if (k && terms && copies) {
        *k = (kronecker_level){.shape = builder->shape,
                               .roles = htlr_roles_for(&builder->grid),
                               .own = lattice_of(scheme, level),
                               .above = level ? lattice_of(scheme, level - 1) : (lattice){0},
                               .count = planned->terms,
                               .terms = terms,
                               .halving =
                                   copy_product(&planned->transfer, plan->taps, copies, arena)};
        k->doubling = htlr_doubling_of(k->halving);
        if (k->count &&
            (planned->seams[0].turns || planned->seams[1].turns || planned->seams[2].turns))
            k->seams = HTLR_TAKE(arena, HTLR_AXES, htlr_seam);
        if (k->seams)
            memcpy(k->seams, planned->seams, sizeof planned->seams);
        k->flops = htlr_terms_cost(k->count, plan->terms + planned->first_term, k->roles,
                                   k->shape.reals, &planned->members)
                       .flops /
                   k->shape.columns / (double)htlr_region_size(&planned->members);
        for (int i = 0; i < k->count; i++) {
            terms[i] =
                copy_product(&plan->terms[planned->first_term + i], plan->taps, copies, arena);
            for (int axis = 0; axis < HTLR_AXES; axis++)
                k->reach[axis] = htlr_max(k->reach[axis], terms[i].bands[axis].reach);
        }
    }
    const htlr_status status = copies ? arena->status : HTLR_ERROR_MEMORY;
    htlr_arena_release(&scratch);
    return htlr_agree(seat->placement->comm, status);
}

/* ---- One rank ---- */

/* The outermost clusters take the members that lie past the grid. */
static htlr_region owned_members(const htlr_tree *tree, const lattice *l,
                                 const htlr_region *subdomain) {
    const htlr_region all = htlr_tree_clusters(tree, l->level);
    const htlr_region clusters = htlr_tree_owned(tree, l->level, subdomain);
    htlr_region owned = {0};
    for (int axis = 0; htlr_region_size(&clusters) && axis < HTLR_AXES; axis++) {
        owned.lower[axis] =
            clusters.lower[axis] ? clusters.lower[axis] * l->sides[axis] : l->members.lower[axis];
        owned.upper[axis] = clusters.upper[axis] < all.upper[axis]
                                ? clusters.upper[axis] * l->sides[axis]
                                : l->members.upper[axis];
    }
    return owned;
}

typedef struct claimant {
    const htlr_tree *tree;
    const kronecker_level *level;
} claimant;

/* The ring's size if these members go all the way round it, and otherwise 0. A rank that has them
 * reads past one end from the other, with no copies. */
static int64_t whole_ring(const lattice *l, const htlr_region *members, int axis) {
    return htlr_region_side(members, axis) == l->rings[axis] ? l->rings[axis] : 0;
}

static const htlr_seam *seam_of(const kronecker_level *k, int axis) {
    return k->seams && k->seams[axis].turns ? &k->seams[axis] : NULL;
}

/* What the terms read to make some members, and what the halo has to bring for that. */
static void find_inputs(const kronecker_level *k, const htlr_region *owned, htlr_region *read,
                        htlr_region *fetched) {
    const htlr_region around = htlr_region_widen(owned, k->reach);
    *read = *fetched = around;
    for (int axis = 0; htlr_region_size(owned) && axis < HTLR_AXES; axis++) {
        if (k->own.rings[axis] && !whole_ring(&k->own, owned, axis))
            continue;
        fetched->lower[axis] = htlr_max(around.lower[axis], k->own.members.lower[axis]);
        fetched->upper[axis] = htlr_min(around.upper[axis], k->own.members.upper[axis]);
        if (seam_of(k, axis)) {
            htlr_claim_images(seam_of(k, axis), axis, owned, read, fetched);
        } else {
            read->lower[axis] = fetched->lower[axis];
            read->upper[axis] = fetched->upper[axis];
        }
    }
}

static htlr_claim claim_halo(const void *context, const htlr_region *subdomain) {
    const claimant *c = context;
    htlr_claim claim = {.owned = owned_members(c->tree, &c->level->own, subdomain)};
    htlr_region read;
    find_inputs(c->level, &claim.owned, &read, &claim.needed);
    return claim;
}

static htlr_claim claim_lineage(const void *context, const htlr_region *subdomain) {
    const claimant *c = context;
    const htlr_region owned = owned_members(c->tree, &c->level->own, subdomain);
    htlr_region touched = htlr_touched_by(&c->level->halving, &owned);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (whole_ring(&c->level->own, &owned, axis) && c->level->above.rings[axis]) {
            touched.lower[axis] = 0;
            touched.upper[axis] = c->level->above.rings[axis];
        }
    return (htlr_claim){owned_members(c->tree, &c->level->above, subdomain), touched};
}

/* The cells of all clusters that lie within `reach` members of some, and of one more each way. */
static htlr_region cells_around(const htlr_tree *tree, const lattice *l, const htlr_region *members,
                                const int64_t reach[HTLR_AXES]) {
    htlr_region clusters = {0};
    for (int axis = 0; htlr_region_size(members) && axis < HTLR_AXES; axis++) {
        clusters.lower[axis] =
            htlr_floor_div(members->lower[axis] - reach[axis], l->sides[axis]) - 1;
        clusters.upper[axis] =
            htlr_ceil_div(members->upper[axis] + reach[axis], l->sides[axis]) + 1;
    }
    return htlr_tree_cells(tree, l->level, &clusters);
}

/* Whole groups of layers that read no halo. A thin rim along the other axes would cost more in its
 * margins than it could hide. */
static htlr_region find_interior(const kronecker_level *k, const htlr_claim *halo) {
    const int layers = k->roles.axes[HTLR_LAYERS];
    const int64_t lower = halo->owned.lower[layers], reach = k->reach[layers];
    htlr_region interior = halo->owned;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (axis != layers &&
            htlr_region_side(&halo->needed, axis) > htlr_region_side(&interior, axis))
            return (htlr_region){0};
    if (halo->needed.lower[layers] < lower)
        interior.lower[layers] += htlr_whole_packs(reach);
    if (halo->needed.upper[layers] > interior.upper[layers])
        interior.upper[layers] =
            lower + htlr_floor_div(interior.upper[layers] - reach - lower, HTLR_LANES) * HTLR_LANES;
    return htlr_region_size(&interior) ? interior : (htlr_region){0};
}

/* What a seam parks lies further out than its place in the box. */
static htlr_need halo_need(const claimant *c, const htlr_region *owned) {
    const kronecker_level *k = c->level;
    htlr_need need = {.claim = claim_halo, .context = c, .rows = 1};
    int64_t reach[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const htlr_seam *seam = seam_of(k, axis);
        need.periods[axis] = seam ? seam->upper - seam->lower : k->own.rings[axis];
        reach[axis] = k->reach[axis] + (seam ? htlr_seam_margin(seam) : 0);
    }
    need.cells = cells_around(c->tree, &k->own, owned, reach);
    return need;
}

static htlr_status lay_out_sources(const htlr_seat *seat, const htlr_claim *halo, htlr_arena *arena,
                                   htlr_stage *stage) {
    const kronecker_level *k = stage->blocks;
    kronecker_layout *layout = stage->layout;
    htlr_region read, fetched;
    find_inputs(k, &halo->owned, &read, &fetched);
    const htlr_region held = htlr_region_hull(&read, &fetched);
    layout->down.summands[0] = (htlr_summand){k->count, k->terms, &stage->sources, read, true, {0}};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        layout->down.summands[0].periods[axis] = whole_ring(&k->own, &halo->owned, axis);
    stage->sources = htlr_array_of_layers(k->roles, &held);
    if (k->count) {
        const claimant c = {seat->tree, k};
        const htlr_need need = halo_need(&c, &halo->owned);
        HTLR_TRY(htlr_relay_find(&need, seat->partition, seat->rank, arena, &stage->halo));
    }
    if (!k->seams)
        return HTLR_OK;
    layout->mending = HTLR_TAKE(arena, 1, htlr_mending);
    if (!layout->mending)
        return HTLR_ERROR_MEMORY;
    HTLR_TRY(htlr_mending_lay_out(k->seams, &fetched, &read, arena, layout->mending));
    layout->interior = layout->mending->flops > 0 ? (htlr_region){0} : layout->interior;
    return HTLR_OK;
}

static htlr_status lay_out(const htlr_seat *seat, htlr_arena *arena, htlr_stage *stage) {
    const kronecker_level *k = stage->blocks;
    const claimant c = {seat->tree, k};
    const htlr_claim halo = claim_halo(&c, &seat->subdomain);
    kronecker_layout *layout = stage->layout = HTLR_TAKE(arena, 1, kronecker_layout);
    if (!layout)
        return HTLR_ERROR_MEMORY;
    *layout = (kronecker_layout){.owned = halo.owned,
                                 .interior = find_interior(k, &halo),
                                 .up.roles = k->roles,
                                 .down.roles = k->roles};
    HTLR_TRY(lay_out_sources(seat, &halo, arena, stage));
    stage->ascent = HTLR_ADD_TO_OWNERS;
    stage->descent = HTLR_TO_USERS;
    if (stage->level) {
        const htlr_claim lineage = claim_lineage(&c, &seat->subdomain);
        const htlr_region held = htlr_region_hull(&lineage.owned, &lineage.needed);
        const int64_t reach[] = {k->halving.bands[0].reach, k->halving.bands[1].reach,
                                 k->halving.bands[2].reach};
        const htlr_need need = {claim_lineage,
                                &c,
                                1,
                                cells_around(seat->tree, &k->above, &held, reach),
                                {k->above.rings[0], k->above.rings[1], k->above.rings[2]}};
        stage->coefficients = htlr_array_of_layers(k->roles, &held);
        layout->up.summands[0] =
            (htlr_summand){1, &k->halving, &stage->sources, halo.owned, false, {0}};
        layout->down.summands[1] =
            (htlr_summand){1, &k->doubling, &stage->coefficients, lineage.needed, false, {0}};
        for (int axis = 0; axis < HTLR_AXES; axis++)
            if (whole_ring(&k->own, &halo.owned, axis) && k->above.rings[axis]) {
                layout->up.summands[0].periods[axis] = k->own.rings[axis];
                layout->down.summands[1].periods[axis] = k->above.rings[axis];
            }
        HTLR_TRY(htlr_relay_find(&need, seat->partition, seat->rank, arena, &stage->lineage));
    }
    stage->scratch_size = htlr_max(
        htlr_sum_scratch(&layout->up, k->shape, &stage->coefficients.region, seat->placement),
        htlr_sum_scratch(&layout->down, k->shape, &layout->owned, seat->placement));
    if (layout->mending)
        stage->scratch_size = htlr_max(stage->scratch_size, layout->mending->scratch_size);
    return HTLR_OK;
}

static htlr_count count(const htlr_scheme *scheme, const htlr_stage *stage) {
    const kronecker_level *k = stage->blocks;
    const kronecker_layout *layout = stage->layout;
    htlr_count result = {.basis = stage->level > 0};
    (void)scheme;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        result.basis *=
            (int)k->own.sides[axis] / (k->halving.bands[axis].kind == HTLR_HALVING ? 2 : 1);
    if (stage->level)
        result.flops = htlr_transfer_cost(&k->halving, k->roles, &layout->owned).flops *
                       (k->shape.rows + k->shape.columns) / (2 * k->shape.columns);
    result.flops += k->flops * (double)htlr_region_size(&layout->owned) +
                    (layout->mending ? layout->mending->flops : 0);
    return result;
}

static int64_t bind(htlr_stage *stage, int channels, double *space) {
    int64_t used = htlr_relay_bind(&stage->halo, channels, space);
    used += htlr_relay_bind(&stage->lineage, channels, space ? space + used : NULL);
    stage->sources.data = htlr_carve(space, &used, stage->sources.channel_stride * channels);
    stage->coefficients.data =
        htlr_carve(space, &used, stage->coefficients.channel_stride * channels);
    return used;
}

static void contract(const htlr_pass *pass, const htlr_stage *stage, const htlr_array *members) {
    const kronecker_layout *layout = stage->layout;
    htlr_copy_lines(pass, &layout->owned, members, &stage->sources);
    htlr_sum_apply(pass, &layout->up, &stage->coefficients.region, &stage->coefficients,
                   (htlr_update){.alpha = 1});
}

/* The expansion is one more product of the sum, so its time counts with the blocks'. */
static void apply_interior(const htlr_pass *pass, const htlr_stage *stage,
                           const htlr_outlet *outlet) {
    const kronecker_layout *layout = stage->layout;
    htlr_sum_apply(pass, &layout->down, &layout->interior, outlet->members, outlet->update);
    htlr_count_time(pass->watch, htlr_blocks_lap(stage));
}

static htlr_status apply_boundary(const htlr_pass *pass, const htlr_stage *stage,
                                  const htlr_outlet *outlet) {
    const kronecker_layout *layout = stage->layout;
    htlr_region slabs[2 * HTLR_AXES];
    const int slab_count = htlr_region_subtract(&layout->owned, &layout->interior, slabs);
    if (layout->mending)
        htlr_mend(pass, layout->mending, &stage->sources);
    for (int i = 0; i < slab_count; i++)
        htlr_sum_apply(pass, &layout->down, &slabs[i], outlet->members, outlet->update);
    htlr_count_time(pass->watch, htlr_blocks_lap(stage));
    return HTLR_OK;
}

const htlr_backend htlr_kronecker_backend = {
    .name = "kronecker",
    .propose = htlr_propose_kronecker,
    .estimate = estimate,
    .compile = compile,
    .lay_out = lay_out,
    .count = count,
    .bind = bind,
    .contract = contract,
    .apply_interior = apply_interior,
    .apply_boundary = apply_boundary,
};
