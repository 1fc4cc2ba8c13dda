#include "blocks/kronecker/round.h"

#include "base/numbers.h"

enum { ROW = HTLR_LANES, MAX_COLUMNS = 256, FEWEST_COLUMNS = 32, FEWEST_FIELD_COLUMNS = 128 };

static bool same_band(const htlr_band *a, const htlr_band *b) {
    return a->taps == b->taps;
}

/* Moves on to the first product that acts on the cursor's channel, or a later one. NULL if none is
 * left. */
static const htlr_kronecker *seek(const htlr_round *s, htlr_cursor *at) {
    for (; at->channel < htlr_widest(s->shape); at->channel++, at->summand = 0)
        for (; at->summand < 2; at->summand++, at->product = 0) {
            const htlr_summand *summand = &s->sum->summands[at->summand];
            for (; at->product < summand->count; at->product++) {
                const htlr_kronecker *product = &summand->products[at->product];
                const int component = s->shape.transposed ? product->row : product->column;
                if (summand->coupling ? component == at->channel / s->shape.reals
                                      : at->channel < htlr_outputs(s->shape))
                    return product;
            }
        }
    return NULL;
}

/* The next strand, with at most `room` products, which go to `uses`. It has none at the end. */
static htlr_strand take_strand(const htlr_round *s, htlr_cursor *at, int room,
                               const htlr_kronecker **uses) {
    const htlr_kronecker *product = seek(s, at);
    if (!product)
        return (htlr_strand){0};
    htlr_strand result = {.summand = &s->sum->summands[at->summand], .input = at->channel};
    for (int role = 0; role < HTLR_AXES; role++)
        result.bands[role] = htlr_band_in(s, product, role);
    for (; product && result.uses < room && at->channel == result.input &&
           &s->sum->summands[at->summand] == result.summand &&
           same_band(htlr_band_in(s, product, HTLR_LAYERS), result.bands[HTLR_LAYERS]) &&
           same_band(htlr_band_in(s, product, HTLR_COLUMNS), result.bands[HTLR_COLUMNS]);
         at->product++, product = seek(s, at)) {
        uses[result.uses++] = product;
        if (htlr_band_in(s, product, HTLR_LINES)->reach > result.bands[HTLR_LINES]->reach)
            result.bands[HTLR_LINES] = htlr_band_in(s, product, HTLR_LINES);
    }
    result.turning = result.bands[HTLR_COLUMNS];
    result.ahead =
        result.summand == s->sum->summands ? s->reach - result.bands[HTLR_LINES]->reach : 0;
    result.slots =
        htlr_min(htlr_span_length(htlr_band_reads(result.bands[HTLR_LINES], (htlr_span){0, ROW})) +
                     result.ahead,
                 htlr_region_side(&result.summand->valid, s->sum->roles.axes[HTLR_LINES]));
    return result;
}

/* Wide tiles waste less on their margins. That is worth rings of up to nearly twice the second
 * cache, and a round for each component of the input. Every round updates all components of the
 * output, so with several it is worth rings in the last cache. */
htlr_round htlr_round_for(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                          const htlr_placement *placement) {
    const int *axes = sum->roles.axes;
    const int components = sum->summands->coupling ? (int)htlr_min(shape.rows, 3) : 1;
    const int64_t cache = components * placement->l2_bytes * 7 / 4 / (int64_t)sizeof(double);
    const int64_t fewest = components > 1 ? FEWEST_FIELD_COLUMNS : FEWEST_COLUMNS;

    const int64_t side = htlr_max(htlr_region_side(output, axes[HTLR_COLUMNS]), 1);
    htlr_round s = {.sum = sum,
                    .output = output,
                    .shape = sum->summands->coupling ? shape : (htlr_block_shape){1, 1, 1, false},
                    .flat = htlr_region_side(output, axes[HTLR_LINES]) == 1};
    for (const htlr_summand *summand = sum->summands; summand < sum->summands + 2; summand++)
        for (int i = 0; i < summand->count; i++) {
            const htlr_band *last = htlr_band_in(&s, &summand->products[i], HTLR_LINES);
            s.flat = s.flat && last->kind == HTLR_EVEN && !last->reach;
            s.reach = summand == sum->summands ? (int)htlr_max(s.reach, last->reach) : s.reach;
            s.taps = (int)htlr_max(
                s.taps, 1 + htlr_max(last->reach,
                                     htlr_band_in(&s, &summand->products[i], HTLR_COLUMNS)->reach));
        }
    int64_t slots = 1, most = 1, by_component[HTLR_MAX_SIDE] = {0}, fullest = 0;
    htlr_cursor at = {0};
    for (htlr_strand one; (one = take_strand(&s, &at, HTLR_MAX_USES, s.uses)).uses;) {
        slots += one.slots;
        most = htlr_max(most, one.slots);
        by_component[one.input / s.shape.reals] += one.slots;
        fullest = htlr_max(fullest, by_component[one.input / s.shape.reals]);
    }
    const int64_t fitting = s.flat ? MAX_COLUMNS : cache / (1 + fullest) / ROW;
    const int64_t tiles =
        htlr_ceil_div(side, htlr_min(htlr_max(fitting / ROW * ROW, fewest), MAX_COLUMNS));
    s.columns = htlr_whole_packs(htlr_ceil_div(side, tiles));
    s.room = s.flat ? 0 : htlr_min(slots, htlr_max(most, cache / htlr_ring_line(s.columns)));
    return s;
}

bool htlr_fill_round(htlr_round *s, htlr_cursor *at) {
    int64_t used = 0;
    for (s->count = s->use_count = 0; s->count < HTLR_MAX_STRANDS && s->use_count < HTLR_MAX_USES;
         s->count++) {
        htlr_cursor after = *at;
        htlr_strand *next = &s->strands[s->count];
        *next = take_strand(s, &after, HTLR_MAX_USES - s->use_count, s->uses + s->use_count);
        next->ring = (1 + used) * htlr_ring_line(s->columns);
        used += s->flat ? 0 : next->slots;
        if (!next->uses || used > s->room)
            break;
        const bool follows = s->count && next[-1].input == next->input &&
                             next[-1].summand == next->summand &&
                             same_band(next[-1].bands[HTLR_LAYERS], next->bands[HTLR_LAYERS]);
        next->turner = follows ? next[-1].turner : s->count;
        if (next->turning->reach > s->strands[next->turner].turning->reach)
            s->strands[next->turner].turning = next->turning;
        next->first_use = s->use_count;
        s->use_count += next->uses;
        *at = after;
    }
    return seek(s, at);
}
