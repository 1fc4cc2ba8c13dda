#include "blocks/kronecker/sums/round.h"

#include "base/numbers.h"

enum { ROW = HTLR_LANES, MAX_COLUMNS = 256, FEWEST_COLUMNS = 32, FEWEST_FIELD_COLUMNS = 128 };

/* Lines are kept around a period if they are at least this part of it. */
enum { KEPT_SHARE = 12 };

static bool same_band(const htlr_band *a, const htlr_band *b) {
    return a->taps == b->taps;
}

static int count_products(const htlr_sum *sum) {
    return sum->summands[0].count + sum->summands[1].count;
}

static const htlr_summand *summand_of(const htlr_sum *sum, int number) {
    return &sum->summands[number >= sum->summands->count];
}

static const htlr_kronecker *product_of(const htlr_sum *sum, int number) {
    const int first = sum->summands->count;
    return &summand_of(sum, number)->products[number < first ? number : number - first];
}

static bool acts_on(const htlr_round *s, int number, int channel) {
    const htlr_kronecker *product = product_of(s->sum, number);
    return summand_of(s->sum, number)->coupling
               ? (s->shape.transposed ? product->row : product->column) == channel / s->shape.reals
               : channel < htlr_outputs(s->shape);
}

/* A product joins the last strand, or its turner, as far as their bands agree. */
static void add_use(htlr_round *s, int number, int channel) {
    const htlr_kronecker *product = product_of(s->sum, number);
    htlr_strand own = {.summand = summand_of(s->sum, number),
                       .input = channel,
                       .first_use = s->use_count,
                       .uses = 1};
    for (int role = 0; role < HTLR_AXES; role++)
        own.bands[role] = htlr_band_in(s, product, role);
    s->uses[s->use_count++] = product;
    htlr_strand *last = &s->strands[htlr_max(s->count - 1, 0)];
    const bool follows = s->count && last->input == channel && last->summand == own.summand &&
                         same_band(last->bands[HTLR_LAYERS], own.bands[HTLR_LAYERS]);
    if (follows && same_band(last->bands[HTLR_COLUMNS], own.bands[HTLR_COLUMNS])) {
        last->uses++;
        if (own.bands[HTLR_LINES]->reach > last->bands[HTLR_LINES]->reach)
            last->bands[HTLR_LINES] = own.bands[HTLR_LINES];
        return;
    }
    own.turner = follows ? last->turner : s->count;
    own.turning = own.bands[HTLR_COLUMNS];
    s->strands[s->count++] = own;
    if (own.turning->reach > s->strands[own.turner].turning->reach)
        s->strands[own.turner].turning = own.turning;
}

static bool share_last_pass(const htlr_round *s, const htlr_strand *a, const htlr_strand *b) {
    const htlr_kronecker *first = s->uses[a->first_use], *second = s->uses[b->first_use];
    return same_band(a->bands[HTLR_LINES], b->bands[HTLR_LINES]) && htlr_feeds_one(s, a) &&
           htlr_feeds_one(s, b) &&
           (s->shape.transposed ? first->column == second->column : first->row == second->row);
}

/* Returns their slots. */
static int64_t place_rings(htlr_round *s) {
    const htlr_summand *first = s->sum->summands;
    const int axis = s->sum->roles.axes[HTLR_LINES];
    int64_t used = 0, reach = 0;
    for (const htlr_strand *own = s->strands; own < s->strands + s->count; own++)
        reach = own->summand == first ? htlr_max(reach, own->bands[HTLR_LINES]->reach) : reach;
    for (int i = 0; i < s->count; i++) {
        htlr_strand *own = &s->strands[i];
        const htlr_band *band = own->bands[HTLR_LINES];
        for (own->keeper = 0;
             own->keeper < i && !share_last_pass(s, &s->strands[own->keeper], own);)
            own->keeper++;
        own->ahead = own->summand == first ? reach - band->reach : 0;
        own->slots = htlr_span_length(htlr_band_reads(band, (htlr_span){0, ROW})) + own->ahead;
        const int64_t period = own->summand->periods[axis];
        const int64_t twice =
            htlr_span_length(htlr_band_reads(band, htlr_span_of(s->output, axis))) - period;
        own->kept =
            period && twice <= period && KEPT_SHARE * twice > period ? htlr_max(twice, 0) : 0;
        if (!period)
            own->slots = htlr_min(own->slots, htlr_region_side(&own->summand->valid, axis));
        own->ring = own->keeper < i ? s->strands[own->keeper].ring
                                    : (1 + used) * htlr_ring_line(s->columns);
        used += s->flat || own->keeper < i ? 0 : own->slots + own->kept;
    }
    return used;
}

/* Makes the round of the products from `first` to before `end`. Returns the slots that it needs, or
 * more than any round has if they are too many. */
static int64_t take_products(htlr_round *s, int first, int end) {
    s->count = s->use_count = 0;
    for (int channel = 0; channel < htlr_widest(s->shape); channel++)
        for (int number = first; number < end; number++) {
            if (!acts_on(s, number, channel))
                continue;
            if (s->use_count == HTLR_MAX_USES)
                return INT64_MAX;
            add_use(s, number, channel);
        }
    return place_rings(s);
}

/* By bisection. One product always fits. Returns the slots. */
static int64_t fill(htlr_round *s, int64_t room, int *next) {
    const int first = *next;
    int most = (int)htlr_min(count_products(s->sum), first + HTLR_MAX_USES);
    *next = (int)htlr_min(first + 1, most);
    for (int end = most; *next < most; end = (*next + most + 1) / 2) {
        const int64_t slots = take_products(s, first, end);
        if (slots > room)
            most = end - 1;
        else if ((*next = end) == most)
            return slots;
    }
    return take_products(s, first, *next);
}

/* In doubles. Wide tiles waste less on their margins. That is worth rings of up to nearly twice the
 * second cache. Every round reads and updates all components, so with several it is worth rings in
 * the last cache. The lines that are kept around a period lie unused meanwhile, and a tile that
 * goes all round one has no margins. `whole` is what a tile of all columns would take. */
static int64_t ring_space(const htlr_sum *sum, int components, int64_t whole,
                          const htlr_placement *placement) {
    const int64_t *periods = sum->summands->periods;
    int64_t space = components * placement->l2_bytes * 7 / 4 / (int64_t)sizeof(double);
    space += periods[sum->roles.axes[HTLR_LINES]] ? space / 2 : 0;
    return periods[sum->roles.axes[HTLR_COLUMNS]] && whole <= 2 * space ? htlr_max(space, whole)
                                                                        : space;
}

htlr_round htlr_round_for(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                          const htlr_placement *placement) {
    const int *axes = sum->roles.axes;
    const int components =
        sum->summands->coupling ? (int)htlr_min(htlr_max(shape.rows, shape.columns), 2) : 1;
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
            s.taps = (int)htlr_max(
                s.taps, 1 + htlr_max(last->reach,
                                     htlr_band_in(&s, &summand->products[i], HTLR_COLUMNS)->reach));
        }
    int64_t slots = 1, most = 1;
    for (int next = 0; !s.flat && next < count_products(sum);)
        slots = htlr_max(slots, fill(&s, INT64_MAX - 1, &next));
    for (int number = 0; !s.flat && number < count_products(sum); number++)
        most = htlr_max(most, take_products(&s, number, number + 1));
    const int64_t cache = ring_space(
        sum, components, (1 + slots) * htlr_ring_line(htlr_whole_packs(side)), placement);
    const int64_t fitting = s.flat ? MAX_COLUMNS : cache / (1 + slots) / ROW;
    const int64_t tiles =
        htlr_ceil_div(side, htlr_min(htlr_max(fitting / ROW * ROW, fewest), MAX_COLUMNS));
    s.columns = htlr_whole_packs(htlr_ceil_div(side, tiles));
    s.room = s.flat ? 0 : htlr_min(slots, htlr_max(most, cache / htlr_ring_line(s.columns)));
    return s;
}

bool htlr_fill_round(htlr_round *s, int *next) {
    fill(s, s->room, next);
    return *next < count_products(s->sum);
}
