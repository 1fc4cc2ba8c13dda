#include "scheme/probe.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "measure/budget.h"

enum { PIECE = 32768 };

/* The most points along an axis. A block of a general kernel costs this to the power 2 dim. */
static int most_nodes(const htlr_scheme *scheme, double tolerance) {
    if (scheme->tree.grid.dim < 3)
        return scheme->invariant ? 48 : 32;
    return scheme->invariant ? 14 + (int)ceil(-1.6 * log10(tolerance)) : 16;
}

static htlr_status prepare_differences(int64_t cells, int nodes, int axis, htlr_arena *arena,
                                       htlr_prober *prober) {
    htlr_projection *projection = &prober->projections[axis][0];
    HTLR_TRY(htlr_difference_projection(arena, cells, nodes, projection, &prober->couplings[axis]));
    const int order = (int)htlr_min(nodes, cells), rows = projection->order * order;
    double *spread = HTLR_TAKE(arena, rows + HTLR_SLACK, double);
    for (int i = 0; spread && i < rows * order; i++)
        spread[i / order] += prober->couplings[axis][i] * prober->couplings[axis][i];
    prober->spreads[axis] = (htlr_mode_factor){projection->order, order, spread};
    return arena->status;
}

htlr_status htlr_prober_prepare(const htlr_scheme *scheme, int level, double tolerance,
                                htlr_arena *arena, htlr_prober *prober) {
    const int nodes = most_nodes(scheme, tolerance);
    prober->scheme = scheme;
    prober->level = level;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t side = scheme->tree.sides[level][axis];
        const int64_t last = (scheme->tree.grid.cells[axis] - 1) % side + 1;
        if (!scheme->invariant) {
            HTLR_TRY(htlr_gauss_projection(arena, side, nodes, &prober->projections[axis][0]));
            HTLR_TRY(htlr_gauss_projection(arena, last, nodes, &prober->projections[axis][1]));
        } else if (axis && side == scheme->tree.sides[level][axis - 1]) {
            prober->projections[axis][0] = prober->projections[axis - 1][0];
            prober->couplings[axis] = prober->couplings[axis - 1];
            prober->spreads[axis] = prober->spreads[axis - 1];
        } else {
            HTLR_TRY(prepare_differences(side, nodes, axis, arena, prober));
        }
    }
    return HTLR_OK;
}

bool htlr_touching(const htlr_tree *tree, int level, htlr_index offset) {
    double gap = 0, length = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t side = tree->sides[level][axis];
        const int64_t cells = htlr_max(htlr_tree_distance(tree, level, offset, axis) - side + 1, 0);
        gap = hypot(gap, (double)cells * tree->grid.step[axis]);
        length = fmax(length, (double)(side - 1) * tree->grid.step[axis]);
    }
    return gap <= 0.6 * length;
}

double htlr_above_noise(const htlr_interaction *interaction, double negligible, double energy) {
    return fmax(negligible, fmin(1e-29 * energy, interaction->allowance));
}

/* A view on one block. */
typedef struct probe {
    htlr_sampler *sampler;
    const htlr_view *view;
    htlr_region box, degrees;
    const htlr_projection *projections[HTLR_AXES];
    double rows;          /* of the block that the coefficients' energy is spread over */
    const double *values; /* at the nodes */
} probe;

/* False where the view has no such block. */
static bool locate(const htlr_prober *prober, const htlr_interaction *interaction, probe *p) {
    const htlr_scheme *scheme = prober->scheme;
    const int64_t *sides = scheme->tree.sides[prober->level];
    const htlr_region clusters = htlr_tree_clusters(&scheme->tree, prober->level);
    htlr_index other =
        p->view->kind == HTLR_ROW ? interaction->offset : htlr_negated(interaction->offset);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        other.at[axis] += p->view->anchor.at[axis] / sides[axis];
    if (!scheme->invariant && !htlr_region_holds(&clusters, other))
        return false;
    p->box = htlr_cluster_extent(scheme, prober->level, other);
    p->degrees = (htlr_region){0};
    p->rows = scheme->invariant ? (double)htlr_region_size(&p->box) : 1;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        p->projections[axis] =
            &prober->projections[axis][htlr_region_side(&p->box, axis) < sides[axis]];
        p->degrees.upper[axis] = p->projections[axis]->order;
        p->box.lower[axis] -= scheme->invariant ? sides[axis] - 1 : p->view->anchor.at[axis];
        p->box.upper[axis] -= p->view->anchor.at[axis];
    }
    return true;
}

/* Leaves the coefficients in the sampler. */
static htlr_status expand(probe *p) {
    htlr_sampler *sampler = p->sampler;
    const htlr_lattice nodes = htlr_lattice_of_nodes(&p->box, p->projections);
    const int64_t count = htlr_region_size(&p->degrees) * htlr_planes(sampler->builder->shape);
    htlr_mode_factor factors[HTLR_AXES];
    HTLR_TRY(htlr_sample_view(sampler, p->view, &nodes, HTLR_LENIENT | HTLR_LIMITS));
    double *values = htlr_sampler_scratch(sampler, HTLR_FOR_BLOCK, count);
    if (!values)
        return HTLR_ERROR_MEMORY;
    p->values = memcpy(values, sampler->tensor.values, count * sizeof *values);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        factors[axis] = (htlr_mode_factor){p->projections[axis]->nodes, p->projections[axis]->order,
                                           p->projections[axis]->matrix};
    return htlr_mode_products(&sampler->tensor, HTLR_AXES, factors,
                              htlr_planes(sampler->builder->shape));
}

htlr_status htlr_probe_coefficients(htlr_sampler *sampler, const htlr_prober *prober,
                                    const htlr_interaction *interaction, htlr_region *degrees) {
    const htlr_view view = {.kind = HTLR_DIFFERENCE};
    const htlr_region needed = {
        .upper = {interaction->order, interaction->order, interaction->order}};
    probe p = {.sampler = sampler, .view = &view};
    if (!locate(prober, interaction, &p))
        return HTLR_FAIL(HTLR_ERROR_SYSTEM, "only an invariant kernel has shared cores");
    HTLR_TRY(expand(&p));
    *degrees = htlr_region_intersect(&p.degrees, &needed);
    double *values = sampler->tensor.values, *next = values;
    htlr_index degree = {{0}};
    for (int plane = 0; plane < htlr_planes(sampler->builder->shape);
         plane++, values += htlr_region_size(&p.degrees))
        do
            *next++ = values[htlr_region_place(&p.degrees, degree)];
        while (htlr_region_advance(degrees, &degree));
    return HTLR_OK;
}

static void square(htlr_tensor *tensor, int planes, int64_t count) {
    double *values = tensor->values;
    for (int64_t i = 0; i < count; i++)
        values[i] *= values[i];
    for (int plane = 1; plane < planes; plane++)
        for (int64_t i = 0; i < count; i++)
            values[i] += values[plane * count + i] * values[plane * count + i];
}

/* The cross terms between coefficients are left out. They cancel in the sum over all rows. */
htlr_status htlr_probe_row_energies(htlr_tensor *tensor, const htlr_prober *prober, int planes,
                                    const htlr_region *degrees) {
    htlr_mode_factor spreads[HTLR_AXES];
    square(tensor, planes, htlr_region_size(degrees));
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        spreads[axis] = prober->spreads[axis];
        spreads[axis].size = (int)degrees->upper[axis];
    }
    return htlr_mode_products(tensor, HTLR_AXES, spreads, 1);
}

/* The number of leading entries without which more than `negligible` would be lost. */
static int needed_entries(int count, const double *energies, double negligible) {
    while (count > 1 && energies[count - 1] <= negligible)
        negligible -= energies[--count];
    return count;
}

static htlr_status read_decay(const probe *p, const htlr_prober *prober,
                              const htlr_interaction *interaction, double negligible,
                              htlr_finding *finding) {
    const htlr_scheme *scheme = prober->scheme;
    htlr_tensor *tensor = &p->sampler->tensor;
    const double *values = tensor->values;
    double by_order[HTLR_MAX_ORDER] = {0}, by_degree[HTLR_AXES * HTLR_MAX_ORDER] = {0};
    htlr_index c = {{0}};
    *finding = (htlr_finding){0};
    for (int plane = 0; plane < htlr_planes(scheme->shape); plane++)
        do {
            const double energy = *values * *values / p->rows;
            bool last = false;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                last = last || (p->degrees.upper[axis] < htlr_region_side(&p->box, axis) &&
                                c.at[axis] + 2 >= p->degrees.upper[axis]);
            finding->energy += energy;
            finding->tail += last ? energy : 0;
            by_order[htlr_longest(c.at)] += energy;
            by_degree[c.at[0] + c.at[1] + c.at[2]] += energy;
            values++;
        } while (htlr_region_advance(&p->degrees, &c));
    if (!isfinite(finding->energy)) {
        finding->energy = finding->tail = INFINITY;
        return HTLR_OK;
    }
    negligible = htlr_above_noise(interaction, negligible, finding->energy);
    finding->order = needed_entries(HTLR_MAX_ORDER, by_order, negligible);
    finding->degree = needed_entries(HTLR_AXES * HTLR_MAX_ORDER, by_degree, negligible) - 1;

    int64_t terms = htlr_region_size(&p->degrees);
    if (scheme->invariant) {
        HTLR_TRY(htlr_probe_row_energies(tensor, prober, htlr_planes(scheme->shape), &p->degrees));
        terms =
            (int64_t)prober->spreads[0].outs * prober->spreads[1].outs * prober->spreads[2].outs;
    } else {
        square(tensor, htlr_planes(scheme->shape), terms);
    }
    for (int64_t i = 0; i < terms; i++)
        finding->size += tensor->values[i] / p->rows > 0.1 * negligible;
    return HTLR_OK;
}

/* The polynomial at the cells of `piece`, [plane][cell], in an array that sampling leaves alone. */
static htlr_status interpolate(const probe *p, const htlr_region *piece, const double **result) {
    htlr_sampler *sampler = p->sampler;
    const int64_t planes = htlr_planes(sampler->builder->shape),
                  count = htlr_region_size(&p->degrees) * planes;
    htlr_mode_factor factors[HTLR_AXES];
    int64_t room = HTLR_SLACK;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        room += (p->degrees.upper[axis] + 1) * htlr_region_side(piece, axis);
    double *next = htlr_sampler_scratch(sampler, HTLR_FOR_STEP, room);
    double *kept = htlr_sampler_scratch(sampler, HTLR_FOR_STREAM, htlr_region_size(piece) * planes);
    if (!next || !kept)
        return HTLR_ERROR_MEMORY;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t side = htlr_region_side(piece, axis);
        const double middle = 0.5 * (double)(p->box.lower[axis] + p->box.upper[axis] - 1);
        for (int64_t i = 0; i < side; i++)
            next[i] = (double)(piece->lower[axis] + i) - middle;
        htlr_lagrange(p->projections[axis], side, next, next + side);
        factors[axis] = (htlr_mode_factor){p->projections[axis]->nodes, (int)side, next + side};
        next += (p->degrees.upper[axis] + 1) * side;
    }
    HTLR_TRY(htlr_tensor_reserve(&sampler->tensor, count));
    memcpy(sampler->tensor.values, p->values, count * sizeof(double));
    HTLR_TRY(htlr_mode_products(&sampler->tensor, HTLR_AXES, factors, planes));
    *result =
        memcpy(kept, sampler->tensor.values, htlr_region_size(piece) * planes * sizeof(double));
    return HTLR_OK;
}

/* How often a point occurs among the pairs of a block or patch whose differences span `box`. */
static double frequency(const htlr_region *box, int axis, int64_t at) {
    const double half = 0.5 * (double)(htlr_region_side(box, axis) + 1);
    return 1 - fabs((double)(at - box->lower[axis] + 1) - half) / half;
}

/* Adds the energies of the error and of the view on `piece`, weighted by `frequency` in `box`
 * unless that is NULL. */
static htlr_status compare(const probe *p, const htlr_region *piece, const htlr_region *box,
                           double *residual, double *energy) {
    const htlr_lattice cells = htlr_lattice_of_cells(piece);
    const int64_t planes = htlr_planes(p->sampler->builder->shape), count = htlr_region_size(piece);
    const double *polynomial = NULL;
    if (!count)
        return HTLR_OK;
    HTLR_TRY(interpolate(p, piece, &polynomial));
    HTLR_TRY(htlr_sample_view(p->sampler, p->view, &cells, HTLR_LENIENT | HTLR_LIMITS));
    const double *values = p->sampler->tensor.values;
    double errors = 0, energies = 0;
    for (int64_t i = 0; i < count;) {
        const htlr_index line = htlr_region_index(piece, i);
        const double outer =
            box ? frequency(box, 0, line.at[0]) * frequency(box, 1, line.at[1]) : 1;
        for (int64_t at = piece->lower[2]; at < piece->upper[2]; at++, i++) {
            const double weight = box ? outer * frequency(box, 2, at) : 1;
            for (int64_t plane = 0; plane < planes; plane++, values++) {
                const double error = *values - polynomial[plane * count + i];
                errors += weight * error * error;
                energies += weight * *values * *values;
            }
        }
    }
    *residual += isfinite(errors) ? errors : INFINITY;
    *energy += isfinite(energies) ? energies : INFINITY;
    return HTLR_OK;
}

/* The ranks take the pieces of a view's block in turn, starting with the one whose `turn` is 0. */
static htlr_status check_cells(const probe *p, const htlr_region *cells, int64_t pieces,
                               int64_t turn, bool touching, htlr_check_sums *sums) {
    const htlr_builder *builder = p->sampler->builder;
    enum { RIM = 2, FEW_CELLS = 16384 };
    const bool on_rim = p->view->for_edges && htlr_region_size(cells) > FEW_CELLS;
    htlr_region inside = *cells;
    for (int axis = htlr_grid_first_axis(&builder->grid); axis < HTLR_AXES; axis++) {
        inside.lower[axis] += RIM;
        inside.upper[axis] -= RIM;
    }
    for (int64_t i = turn; i < pieces; i += builder->placement->ranks) {
        const htlr_region piece = htlr_region_piece(cells, PIECE, i);
        const htlr_region inner =
            on_rim ? htlr_region_intersect(&piece, &inside) : (htlr_region){0};
        htlr_region slabs[2 * HTLR_AXES];
        const int count = htlr_region_subtract(&piece, &inner, slabs);
        for (int k = 0; k < count; k++)
            HTLR_TRY(compare(p, &slabs[k], builder->invariant ? &p->box : NULL, &sums->residual,
                             &sums->energy));
    }
    if (turn || !touching)
        return HTLR_OK;
    const htlr_region origin = htlr_region_at((htlr_index){{0}});
    const htlr_region patch =
        htlr_region_widen(&origin, (int64_t[]){HTLR_PATCH - 1, HTLR_PATCH - 1, HTLR_PATCH - 1});
    const htlr_region window = htlr_region_intersect(&patch, cells);
    return compare(p, &window, &patch, &sums->patch_residual, &sums->patch_energy);
}

htlr_status htlr_probe_interaction(htlr_sampler *sampler, const htlr_prober *prober,
                                   const htlr_interaction *interaction, double negligible,
                                   int view_count, const htlr_view *views, htlr_finding *finding,
                                   htlr_check_sums *sums) {
    const htlr_scheme *scheme = prober->scheme;
    const htlr_builder *builder = sampler->builder;
    const int64_t number = interaction - scheme->levels[prober->level].interactions;
    const bool touching = htlr_touching(&scheme->tree, prober->level, interaction->offset);
    for (int v = 0; v < view_count; v++) {
        probe p = {.sampler = sampler, .view = &views[v]};
        if (!locate(prober, interaction, &p))
            continue;
        const htlr_region domain = htlr_view_domain(&scheme->tree.grid, p.view);
        const htlr_region cells = htlr_region_intersect(&p.box, &domain);
        const bool seen =
            builder->kernel.radial || htlr_region_size(&p.box) == htlr_region_size(&p.degrees);
        const int64_t pieces = seen ? 0 : htlr_region_pieces(&cells, PIECE);
        const int64_t turn = (builder->placement->rank + number + v) % builder->placement->ranks;
        if (turn && turn >= pieces)
            continue;
        htlr_finding own;
        HTLR_TRY(expand(&p));
        HTLR_TRY(read_decay(&p, prober, interaction, negligible, &own));
        *finding = (htlr_finding){fmax(finding->energy, own.energy), fmax(finding->tail, own.tail),
                                  fmax(finding->order, own.order),
                                  fmax(finding->degree, own.degree), fmax(finding->size, own.size)};
        if (finding->tail > interaction->allowance && !(scheme->invariant && interaction->covered))
            break;
        HTLR_TRY(check_cells(&p, &cells, pieces, turn, touching, sums));
    }
    return HTLR_OK;
}
