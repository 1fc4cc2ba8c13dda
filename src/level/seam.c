#include "level/seam.h"

#include <math.h>
#include <omp.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "tensor/lapack.h"

enum { CHUNK = 128 }; /* lines that are mended at once */

/* What one image adds along an axis. */
typedef struct htlr_patch {
    int64_t from, to; /* the first point that it reads, and the first that it adds to */
    int ins, outs;
    double *matrix; /* [out][in] */
} patch;

static int64_t whole_points(const htlr_seam *seam, int turns) {
    return (int64_t)floor(turns * seam->period);
}

bool htlr_seam_reaches(const htlr_seam *seam, int turns, const htlr_shift *shift, int64_t reach) {
    return seam->lower + whole_points(seam, turns) + 1 - shift->reach < seam->upper + reach;
}

/* The lattice's points of which the image `turns` away, with either sign, has a part in `wanted`.
 */
static void find_inputs(const htlr_seam *seam, int turns, const int64_t wanted[2],
                        int64_t inputs[2]) {
    const int64_t whole = whole_points(seam, abs(turns)),
                  reach = seam->shifts[abs(turns) - 1].reach;
    inputs[0] = htlr_max(seam->lower, wanted[0] + (turns > 0 ? -whole - reach : whole + 1 - reach));
    inputs[1] = htlr_min(seam->upper, wanted[1] + (turns > 0 ? reach - whole - 1 : whole + reach));
}

void htlr_claim_images(const htlr_seam *seam, int axis, const htlr_region *owned,
                       const htlr_region *wanted, htlr_region *fetched) {
    const int64_t ring = seam->upper - seam->lower;
    for (int turns = -seam->turns; turns <= seam->turns && htlr_region_side(owned, axis) < ring;
         turns++) {
        int64_t inputs[2] = {0};
        if (turns)
            find_inputs(seam, turns, (int64_t[]){wanted->lower[axis], wanted->upper[axis]}, inputs);
        if (inputs[0] >= inputs[1])
            continue;
        fetched->lower[axis] = htlr_min(fetched->lower[axis], inputs[0] + turns * ring);
        fetched->upper[axis] = htlr_max(fetched->upper[axis], inputs[1] + turns * ring);
    }
}

int64_t htlr_seam_margin(const htlr_seam *seam) {
    int64_t reach = 0;
    for (int i = 0; i < seam->turns; i++)
        reach = htlr_max(reach, seam->shifts[i].reach);
    return reach + (seam->turns + 1) * (seam->upper - seam->lower - whole_points(seam, 1));
}

/* False if the image has no part in what is wanted, or memory has run out. */
static bool make_patch(const htlr_seam *seam, int turns, const int64_t fetched[2],
                       const int64_t wanted[2], htlr_arena *arena, patch *p) {
    const htlr_shift *shift = &seam->shifts[abs(turns) - 1];
    const int64_t whole = whole_points(seam, abs(turns)), sign = turns > 0 ? 1 : -1;
    int64_t inputs[2];
    find_inputs(seam, turns, wanted, inputs);
    if (inputs[0] >= inputs[1])
        return false;
    const bool at_hand = fetched[0] <= inputs[0] && inputs[1] <= fetched[1];
    p->from = inputs[0] + (at_hand ? 0 : turns * (seam->upper - seam->lower));
    p->to = htlr_max(wanted[0], inputs[0] + sign * whole - shift->reach);
    p->ins = (int)(inputs[1] - inputs[0]);
    p->outs = (int)(htlr_min(wanted[1], inputs[1] + sign * whole + shift->reach) - p->to);
    p->matrix = HTLR_TAKE(arena, p->ins * p->outs, double);
    for (int i = 0; p->matrix && i < p->ins * p->outs; i++) {
        const int64_t k = sign * (p->to + i / p->ins - inputs[0] - i % p->ins) - whole;
        p->matrix[i] =
            k > -shift->reach && k <= shift->reach ? shift->taps[k + shift->reach - 1] : 0;
    }
    return p->matrix != NULL;
}

/* The axes before this one are mended by then. */
static htlr_region lines_across(const htlr_mending *m, int axis) {
    htlr_region lines = m->fetched;
    for (int other = 0; other < axis; other++) {
        lines.lower[other] = m->wanted.lower[other];
        lines.upper[other] = m->wanted.upper[other];
    }
    lines.lower[axis] = 0;
    lines.upper[axis] = 1;
    return lines;
}

htlr_status htlr_mending_lay_out(const htlr_seam seams[HTLR_AXES], const htlr_region *fetched,
                                 const htlr_region *wanted, htlr_arena *arena,
                                 htlr_mending *mending) {
    *mending = (htlr_mending){.fetched = *fetched, .wanted = *wanted};
    for (int axis = 0; axis < HTLR_AXES && htlr_region_size(wanted); axis++) {
        const htlr_seam *seam = &seams[axis];
        const htlr_region lines = lines_across(mending, axis);
        patch *next = mending->patches[axis] = HTLR_TAKE(arena, 2 * seam->turns, patch);
        int64_t outs = 0;
        for (int turns = -seam->turns; next && turns <= seam->turns; turns++)
            if (turns &&
                make_patch(seam, turns, (int64_t[]){fetched->lower[axis], fetched->upper[axis]},
                           (int64_t[]){wanted->lower[axis], wanted->upper[axis]}, arena, next)) {
                mending->flops += 2.0 * next->ins * next->outs * (double)htlr_region_size(&lines);
                mending->counts[axis]++;
                outs += next++->outs;
            }
        mending->lattice[axis][0] = seam->lower;
        mending->lattice[axis][1] = seam->upper;
        mending->scratch_size = htlr_max(mending->scratch_size, outs * CHUNK);
    }
    return arena->status;
}

/* Some lines side by side. Either their points are adjacent, or they are. */
typedef struct bundle {
    double *data; /* point 0 of the first */
    int64_t along, across;
    int count;
} bundle;

/* Adds `values` to the points from `first` on, or without them clears those. They are laid out as
 * the bundle is, but closely. */
static void update(const bundle *b, int64_t first, int64_t points, const double *values) {
    const bool adjacent = b->across == 1;
    const int64_t runs = adjacent ? points : b->count, run = adjacent ? b->count : points;
    for (int64_t i = 0; i < runs && run > 0; i++) {
        double *to = b->data + first * b->along + i * (adjacent ? b->along : b->across);
        if (values)
            htlr_add_multiple(run, 1, values + i * run, to);
        else
            memset(to, 0, run * sizeof *to);
    }
}

/* An image may read what another adds to, so all are found first. */
static void mend_bundle(const htlr_mending *m, int axis, const bundle *b, double *scratch) {
    const patch *first = m->patches[axis], *end = first + m->counts[axis];
    const int64_t lower = m->wanted.lower[axis], upper = m->wanted.upper[axis];
    double *next = scratch;
    for (const patch *p = first; p < end; next += p++->outs * b->count)
        if (b->across == 1)
            htlr_gemm_strided(false, false, p->outs, b->count, p->ins, p->matrix,
                              b->data + p->from * b->along, next,
                              (int[]){p->ins, (int)htlr_max(b->along, b->count), b->count});
        else
            htlr_gemm_strided(false, true, b->count, p->outs, p->ins, b->data + p->from, p->matrix,
                              next, (int[]){(int)htlr_max(b->across, p->ins), p->ins, p->outs});
    update(b, lower, m->lattice[axis][0] - lower, NULL);
    update(b, m->lattice[axis][1], upper - m->lattice[axis][1], NULL);
    for (const patch *p = first; p < end; scratch += p++->outs * b->count)
        update(b, p->to, p->outs, scratch);
}

static void mend_axis(const htlr_pass *pass, const htlr_mending *m, int axis,
                      const htlr_array *array) {
    const int64_t *strides = array->numbering.strides;
    const int columns = htlr_line_axis(array), across = axis != columns ? columns : columns - 1;
    const htlr_region lines = lines_across(m, axis);
    htlr_region starts = lines;
    starts.lower[across] = 0;
    starts.upper[across] = htlr_ceil_div(htlr_region_side(&lines, across), CHUNK);
    const int64_t count = htlr_region_size(&starts);
#pragma omp parallel for schedule(static)                                                          \
    num_threads(htlr_team_for(pass->placement, m->flops * pass->channels))
    for (int64_t i = 0; i < count * pass->channels; i++) {
        htlr_index start = htlr_region_index(&starts, i % count);
        start.at[across] = lines.lower[across] + start.at[across] * CHUNK;
        const bundle b = {htlr_line_of(array, start, (int)(i / count)), strides[axis],
                          strides[across],
                          (int)htlr_min(CHUNK, lines.upper[across] - start.at[across])};
        mend_bundle(m, axis, &b, htlr_thread_scratch(pass, omp_get_thread_num()));
    }
}

void htlr_mend(const htlr_pass *pass, const htlr_mending *mending, const htlr_array *array) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (mending->counts[axis])
            mend_axis(pass, mending, axis, array);
}
