#include "blocks/kronecker/product.h"

#include <assert.h>
#include <string.h>

#include "base/numbers.h"

enum {
    ROW = HTLR_LANES,
    MAX_STRANDS = 24,
    MAX_USES = 64,
    MAX_SPAN = 2 * HTLR_MAX_REACH + 2 * ROW, /* rows of input for eight of output */
    MAX_COLUMNS = 256,
    FEWEST_COLUMNS = 32,
    FEWEST_FIELD_COLUMNS = 128,
    MAX_LINES = 256,
    BRICK_COLUMNS = 16
};

htlr_roles htlr_roles_for(const htlr_grid *grid) {
    const int64_t *cells = grid->cells;
    if (cells[2] == 1)
        return (htlr_roles){{0, 2, 1}};
    const bool thin = cells[0] < ROW && cells[0] < cells[1];
    return thin ? (htlr_roles){{1, 0, 2}} : (htlr_roles){{0, 1, 2}};
}

static int64_t odd_packs(int64_t count) {
    return htlr_whole_packs(count) | ROW;
}

htlr_array htlr_array_of_layers(htlr_roles roles, const htlr_region *region) {
    const int layers = roles.axes[HTLR_LAYERS], columns = roles.axes[HTLR_COLUMNS];
    htlr_region padded = *region;
    if (!htlr_region_size(region))
        return (htlr_array){.rows = 1};
    padded.upper[layers]++;
    padded.lower[columns] = htlr_floor_div(region->lower[columns], ROW) * ROW;
    const int64_t side = htlr_region_side(&padded, columns);
    const int64_t line = columns != 2 ? 1 : layers == 1 ? odd_packs(side) : htlr_whole_packs(side);
    const int64_t layer = odd_packs(htlr_region_side(&padded, 1) * line);
    htlr_numbering numbering = {0, {layer, line}, layer * htlr_region_side(&padded, 0)};
    numbering.origin = -htlr_distance(&numbering, htlr_region_index(&padded, 0));
    return (htlr_array){NULL, *region, numbering, 1, ROW, 1, 1, numbering.places};
}

typedef struct span {
    int64_t lower, upper;
} span;

static span span_of(const htlr_region *region, int axis) {
    return (span){region->lower[axis], region->upper[axis]};
}

static int64_t length_of(span s) {
    return s.upper - s.lower;
}

static span input_of(const htlr_band *band, span out) {
    const int64_t reach = band->reach;
    if (band->kind == HTLR_HALVING)
        return (span){2 * out.lower - reach, 2 * out.upper + reach};
    if (band->kind == HTLR_DOUBLING)
        return (span){htlr_floor_div(out.lower, 2) - (reach + 1) / 2,
                      htlr_ceil_div(out.upper, 2) + (reach + 1) / 2};
    return (span){out.lower - reach, out.upper + reach};
}

/* The input's index that the kernels call 0, when the output's is. */
static int64_t origin_of(const htlr_band *band, int64_t output) {
    assert(band->kind != HTLR_DOUBLING || output % 2 == 0);
    return band->kind == HTLR_HALVING    ? 2 * output
           : band->kind == HTLR_DOUBLING ? output / 2
                                         : output;
}

htlr_region htlr_kronecker_input(const htlr_kronecker *product, const htlr_region *output) {
    htlr_region input = {0};
    for (int axis = 0; htlr_region_size(output) && axis < HTLR_AXES; axis++) {
        const span s = input_of(&product->bands[axis], span_of(output, axis));
        input.lower[axis] = s.lower;
        input.upper[axis] = s.upper;
    }
    return input;
}

/* A pass is worth its multiply-adds, which additions run beside, and PASS for moving its rows. */
htlr_kronecker_cost htlr_kronecker_cost_of(const htlr_kronecker *product, int shared,
                                           htlr_roles roles, const htlr_region *output,
                                           int outputs) {
    static const double PASS = 4, SLOWDOWN = 1.2;
    htlr_kronecker_cost cost = {0};
    double points = (double)htlr_region_size(output), padded = points;
    const bool flat = htlr_region_side(output, roles.axes[HTLR_LINES]) == 1;
    for (int role = 0; points > 0 && role < HTLR_AXES; role++) {
        const int64_t side = htlr_region_side(output, roles.axes[role]);
        padded *= flat && role == HTLR_LINES ? 1 : (double)htlr_whole_packs(side) / (double)side;
    }
    const int last_to_first[] = {HTLR_LINES, HTLR_COLUMNS, HTLR_LAYERS};
    for (int i = flat; i < HTLR_AXES && i < HTLR_AXES - htlr_min(shared, 2 - flat);
         i++, outputs = 1) {
        const htlr_band *band = &product->bands[roles.axes[last_to_first[i]]];
        const double products = band->reach + (band->kind != HTLR_ODD);
        const double additions =
            band->kind == HTLR_DOUBLING ? 0 : band->reach + (band->kind == HTLR_HALVING);
        const double growth = band->kind == HTLR_HALVING    ? 2
                              : band->kind == HTLR_DOUBLING ? 0.5
                                                            : 1;
        cost.flops += outputs * points * (2 * products + additions);
        cost.work += outputs * padded * SLOWDOWN * (products * (growth > 1 ? 2 : 1) + PASS);
        points *= growth;
        padded *= growth;
    }
    return cost;
}

/* ---- How the output is cut ---- */

/* The first two passes on one channel of an array, for the products that use them. */
typedef struct strand {
    const htlr_summand *summand;
    const htlr_band *bands[HTLR_AXES]; /* by role; along the lines, the widest of its products' */
    int input, first_use, uses;
    int turner;               /* the first strand of those that share its pass across the layers */
    const htlr_band *turning; /* of a turner: the widest of their bands along the columns */
    int64_t ahead;       /* lines that it runs in front of its own need, to share the input's */
    int64_t ring, slots; /* where its lines are in the scratch, and how many */
} strand;

/* A place in the order of all products: channel by channel, and on each summand by summand. */
typedef struct cursor {
    int channel, summand, product;
} cursor;

/* The strands that one sweep over the output adds up, as many as have room for their rings. */
typedef struct sweep {
    const htlr_sum *sum;
    const htlr_region *output;
    htlr_block_shape shape;
    bool flat; /* there is one line, and no pass along the lines */
    int64_t columns, room;
    int reach; /* the most along the lines, in the first summand */
    int taps;  /* the most in a last pass */
    int count, use_count;
    strand strands[MAX_STRANDS];
    const htlr_kronecker *uses[MAX_USES];
} sweep;

static const htlr_band *band_of(const sweep *s, const htlr_kronecker *product, int role) {
    return &product->bands[s->sum->roles.axes[role]];
}

static bool same_band(const htlr_band *a, const htlr_band *b) {
    return a->taps == b->taps;
}

/* Moves on to the first product that acts on the cursor's channel, or a later one. NULL if none is
 * left. */
static const htlr_kronecker *seek(const sweep *s, cursor *at) {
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
static strand take_strand(const sweep *s, cursor *at, int room, const htlr_kronecker **uses) {
    const htlr_kronecker *product = seek(s, at);
    if (!product)
        return (strand){0};
    strand result = {.summand = &s->sum->summands[at->summand], .input = at->channel};
    for (int role = 0; role < HTLR_AXES; role++)
        result.bands[role] = band_of(s, product, role);
    for (; product && result.uses < room && at->channel == result.input &&
           &s->sum->summands[at->summand] == result.summand &&
           same_band(band_of(s, product, HTLR_LAYERS), result.bands[HTLR_LAYERS]) &&
           same_band(band_of(s, product, HTLR_COLUMNS), result.bands[HTLR_COLUMNS]);
         at->product++, product = seek(s, at)) {
        uses[result.uses++] = product;
        if (band_of(s, product, HTLR_LINES)->reach > result.bands[HTLR_LINES]->reach)
            result.bands[HTLR_LINES] = band_of(s, product, HTLR_LINES);
    }
    result.turning = result.bands[HTLR_COLUMNS];
    result.ahead =
        result.summand == s->sum->summands ? s->reach - result.bands[HTLR_LINES]->reach : 0;
    result.slots =
        htlr_min(length_of(input_of(result.bands[HTLR_LINES], (span){0, ROW})) + result.ahead,
                 htlr_region_side(&result.summand->valid, s->sum->roles.axes[HTLR_LINES]));
    return result;
}

/* The odd row keeps a ring's lines from falling on the same cache sets. */
static int64_t line_size(int64_t columns) {
    return (columns + 1) * ROW;
}

/* Wide tiles waste less on their margins. That is worth rings of up to nearly twice the second
 * cache, and a sweep for each component of the input. Every sweep updates all components of the
 * output, so with several it is worth rings in the last cache. */
static sweep sweep_for(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                       const htlr_placement *placement) {
    const int *axes = sum->roles.axes;
    const int components = sum->summands->coupling ? (int)htlr_min(shape.rows, 3) : 1;
    const int64_t cache = components * placement->l2_bytes * 7 / 4 / (int64_t)sizeof(double);
    const int64_t fewest = components > 1 ? FEWEST_FIELD_COLUMNS : FEWEST_COLUMNS;

    const int64_t side = htlr_max(htlr_region_side(output, axes[HTLR_COLUMNS]), 1);
    sweep s = {.sum = sum,
               .output = output,
               .shape = sum->summands->coupling ? shape : (htlr_block_shape){1, 1, 1, false},
               .flat = htlr_region_side(output, axes[HTLR_LINES]) == 1};
    for (const htlr_summand *summand = sum->summands; summand < sum->summands + 2; summand++)
        for (int i = 0; i < summand->count; i++) {
            const htlr_band *last = band_of(&s, &summand->products[i], HTLR_LINES);
            s.flat = s.flat && last->kind == HTLR_EVEN && !last->reach;
            s.reach = summand == sum->summands ? (int)htlr_max(s.reach, last->reach) : s.reach;
            s.taps = (int)htlr_max(
                s.taps,
                1 + htlr_max(last->reach, band_of(&s, &summand->products[i], HTLR_COLUMNS)->reach));
        }
    int64_t slots = 1, most = 1, by_component[HTLR_MAX_SIDE] = {0}, fullest = 0;
    cursor at = {0};
    for (strand one; (one = take_strand(&s, &at, MAX_USES, s.uses)).uses;) {
        slots += one.slots;
        most = htlr_max(most, one.slots);
        by_component[one.input / s.shape.reals] += one.slots;
        fullest = htlr_max(fullest, by_component[one.input / s.shape.reals]);
    }
    const int64_t fitting = s.flat ? MAX_COLUMNS : cache / (1 + fullest) / ROW;
    const int64_t tiles =
        htlr_ceil_div(side, htlr_min(htlr_max(fitting / ROW * ROW, fewest), MAX_COLUMNS));
    s.columns = htlr_whole_packs(htlr_ceil_div(side, tiles));
    s.room = s.flat ? 0 : htlr_min(slots, htlr_max(most, cache / line_size(s.columns)));
    return s;
}

/* Takes the strands from the cursor on that fit. */
static void fill_sweep(sweep *s, cursor *at) {
    int64_t used = 0;
    for (s->count = s->use_count = 0; s->count < MAX_STRANDS && s->use_count < MAX_USES;
         s->count++) {
        cursor after = *at;
        strand *next = &s->strands[s->count];
        *next = take_strand(s, &after, MAX_USES - s->use_count, s->uses + s->use_count);
        next->ring = (1 + used) * line_size(s->columns);
        used += s->flat ? 0 : next->slots;
        if (!next->uses || used > s->room)
            return;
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
}

/* ---- One thread ---- */

/* What a thread keeps for a strand while it works on a tile. */
typedef struct progress {
    int64_t layers[MAX_SPAN], lines[MAX_SPAN]; /* tables of rows */
    int64_t next_line;

    /* Its part of the layers that its array's strands read next, and how far on that is. */
    const int64_t *later_rows;
    int later_count;
    int64_t later;
} progress;

/* The last pass of a product, for one channel of the output. */
typedef struct feed {
    htlr_band band; /* its taps are weighted */
    int strand, output;
} feed;

/* The head of a thread's scratch. The feeds' taps, the sums, the turned line and the rings follow
 * it, the last after a line of zeros. */
typedef struct bench {
    progress strands[MAX_STRANDS];
    int64_t adjacent[MAX_SPAN + HTLR_MAX_REACH];
    int feed_count;
    feed feeds[HTLR_MAX_REALS * MAX_USES]; /* by strand */
    unsigned outputs;                      /* bit k: channel k of a vector has to be written */
    int turner;                            /* whose line is the turned one, or -1 */
    int64_t turned_line;
} bench;

typedef struct worker {
    const sweep *sweep;
    const htlr_pass *pass;
    bench *bench;
    double *sums, *turned, *rings;
    int vector;           /* in hand */
    bool first;           /* of the sweeps, which writes even what it does not feed */
    span tile[HTLR_AXES]; /* by role */
    const htlr_array *y;
    htlr_update update;
} worker;

static int64_t sums_size(const sweep *s) {
    return s->flat ? htlr_outputs(s->shape) * line_size(s->columns)
                   : ROW * line_size(BRICK_COLUMNS);
}

static int64_t turned_size(const sweep *s) {
    return (2 * s->columns + MAX_SPAN) * ROW;
}

static int64_t bench_size(void) {
    return htlr_whole_packs(sizeof(bench) / sizeof(double) + 1);
}

static int64_t taps_size(const sweep *s) {
    return htlr_whole_packs((int64_t)MAX_USES * s->shape.reals * s->taps);
}

int64_t htlr_sum_scratch(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                         const htlr_placement *placement) {
    int64_t size = 0;
    for (int i = 0; htlr_region_size(output) && i < 2; i++, shape = htlr_transposed(shape)) {
        const sweep s = sweep_for(sum, shape, output, placement);
        size = htlr_max(size, bench_size() + taps_size(&s) + sums_size(&s) + turned_size(&s) +
                                  (1 + s.room) * line_size(s.columns));
    }
    return size;
}

static int64_t stride_of(const htlr_array *array, int axis) {
    return axis == 2 ? 1 : array->numbering.strides[axis];
}

/* Adds the feeds of one of a strand's products. Returns the end of their taps. */
static double *add_feeds(const worker *w, int number, const htlr_kronecker *product, double *taps) {
    const sweep *s = w->sweep;
    const strand *own = &s->strands[number];
    const bool coupling = own->summand->coupling;
    const int reals = coupling ? s->shape.reals : 1;
    const htlr_band *last = band_of(s, product, s->flat ? HTLR_COLUMNS : HTLR_LINES);
    double factor = s->flat ? band_of(s, product, HTLR_LINES)->taps[0] : 1;
    for (int axis = 0; s->shape.transposed && axis < HTLR_AXES; axis++)
        factor *= product->bands[axis].kind == HTLR_ODD ? -1 : 1;
    for (int part = 0; part < reals; part++, taps += last->reach + 1) {
        const int output =
            coupling ? (s->shape.transposed ? product->column : product->row) * reals + part
                     : own->input;
        const double weight =
            factor * (coupling ? htlr_coupling((htlr_block_shape){1, 1, reals, false},
                                               product->entry, part, own->input % reals)
                               : 1);
        if (weight == 0)
            continue;
        for (int k = 0; k <= last->reach; k++)
            taps[k] = weight * last->taps[k];
        w->bench->feeds[w->bench->feed_count++] =
            (feed){{last->kind, last->reach, taps}, number, output};
        w->bench->outputs |= 1U << output;
    }
    return taps;
}

/* The strands of one array share out the prefetching of its layers, each by its length. */
static void share_prefetching(const worker *w, int number) {
    enum { LINES_AHEAD = 2, OVERHEAD = 4 };
    const sweep *s = w->sweep;
    const strand *own = &s->strands[number];
    progress *p = &w->bench->strands[number];
    int widest = number, before = 0, total = 0;
    for (int i = 0; i < s->count; i++) {
        const int reach = s->strands[i].bands[HTLR_LAYERS]->reach;
        if (s->strands[i].summand != own->summand || s->strands[i].input != own->input ||
            s->strands[i].turner != i)
            continue;
        widest = reach > s->strands[widest].bands[HTLR_LAYERS]->reach ? i : widest;
        before += i < number ? reach + OVERHEAD : 0;
        total += reach + OVERHEAD;
    }
    const int layers =
        (int)length_of(input_of(s->strands[widest].bands[HTLR_LAYERS], (span){0, ROW}));
    total = (int)htlr_max(total, 1);
    const int first = layers * before / total;
    p->later_rows = w->bench->strands[widest].layers + first;
    p->later_count =
        own->turner == number
            ? layers * (before + own->bands[HTLR_LAYERS]->reach + OVERHEAD) / total - first
            : 0;
    p->later = s->flat
                   ? origin_of(own->bands[HTLR_COLUMNS], s->columns)
                   : LINES_AHEAD * stride_of(own->summand->array, s->sum->roles.axes[HTLR_LINES]);
}

static void equip(worker *w) {
    const sweep *s = w->sweep;
    double *scratch = htlr_thread_scratch(w->pass, omp_get_thread_num());
    w->bench = (bench *)scratch;
    double *taps = scratch + bench_size();
    w->sums = taps + taps_size(s);
    w->turned = w->sums + sums_size(s);
    w->rings = w->turned + turned_size(s);
    assert(w->rings + (1 + s->room) * line_size(s->columns) <= scratch + w->pass->scratch_size);
    memset(w->rings, 0, line_size(s->columns) * sizeof(double));
    for (int i = 0; i < MAX_SPAN + HTLR_MAX_REACH; i++)
        w->bench->adjacent[i] = (int64_t)(i - HTLR_MAX_REACH) * ROW;
    w->bench->feed_count = 0;
    w->bench->outputs = w->first ? (1U << htlr_outputs(s->shape)) - 1 : 0;
    for (int i = 0; i < s->count; i++) {
        share_prefetching(w, i);
        for (int use = 0; use < s->strands[i].uses; use++)
            taps = add_feeds(w, i, s->uses[s->strands[i].first_use + use], taps);
    }
}

static span whole_rows(span s) {
    return (span){s.lower, s.lower + htlr_whole_packs(length_of(s))};
}

static span valid_span(const worker *w, const strand *s, int role) {
    return span_of(&s->summand->valid, w->sweep->sum->roles.axes[role]);
}

static void begin_tile(const worker *w, int number) {
    const strand *s = &w->sweep->strands[number];
    const htlr_array *array = s->summand->array;
    const int axis = w->sweep->sum->roles.axes[HTLR_LAYERS];
    const span layers = input_of(s->bands[HTLR_LAYERS], whole_rows(w->tile[HTLR_LAYERS]));
    const span valid = valid_span(w, s, HTLR_LAYERS);
    progress *p = &w->bench->strands[number];
    for (int64_t i = layers.lower; i < layers.upper; i++)
        p->layers[i - layers.lower] =
            (i >= valid.lower && i < valid.upper ? i : array->region.upper[axis]) *
            stride_of(array, axis);
    p->next_line = htlr_max(input_of(s->bands[HTLR_LINES], w->tile[HTLR_LINES]).lower,
                            valid_span(w, s, HTLR_LINES).lower);
}

static void clear_rows(double *rows, int64_t lower, int64_t upper) {
    if (lower < upper)
        memset(rows + lower * ROW, 0, (upper - lower) * ROW * sizeof *rows);
}

/* The columns that the strands of a turner read. */
static span turned_span(const worker *w, const strand *turner) {
    return input_of(turner->turning, whole_rows(w->tile[HTLR_COLUMNS]));
}

/* The pass across the layers, on one line, for all strands that share it. */
static void turn_line(const worker *w, int number, int64_t line) {
    const strand *s = &w->sweep->strands[number];
    const htlr_array *array = s->summand->array;
    const htlr_band *across = s->bands[HTLR_LAYERS];
    const span needed = turned_span(w, s);
    const int channels =
        s->summand->coupling ? htlr_inputs(w->sweep->shape) : htlr_outputs(w->sweep->shape);
    const span valid = valid_span(w, s, HTLR_COLUMNS);
    const span read = {htlr_min(htlr_max(needed.lower, valid.lower), needed.upper),
                       htlr_max(htlr_min(needed.upper, valid.upper), needed.lower)};
    const int64_t base = htlr_floor_div(needed.lower, ROW) * ROW,
                  first = htlr_floor_div(read.lower, ROW) * ROW;
    if (length_of(read) > 0) {
        const int64_t layer = w->tile[HTLR_LAYERS].lower;
        const int64_t start =
            array->numbering.origin + (w->vector * channels + s->input) * array->channel_stride +
            line * stride_of(array, w->sweep->sum->roles.axes[HTLR_LINES]) + first;
        const htlr_band_input input = {*across, array->data + start,
                                       w->bench->strands[number].layers + origin_of(across, layer) -
                                           input_of(across, (span){layer, layer + ROW}).lower,
                                       ROW};
        const progress *p = &w->bench->strands[number];
        const htlr_band_output output = {HTLR_TRANSPOSE_ROWS,
                                         w->turned + (first - base) * ROW,
                                         ROW,
                                         (int64_t)ROW * ROW,
                                         htlr_ceil_div(read.upper - first, ROW),
                                         input.data + p->later,
                                         p->later_rows,
                                         p->later_count};
        w->pass->simd->bands(1, &input, &output);
    }
    clear_rows(w->turned, needed.lower - base, read.lower - base);
    clear_rows(w->turned, read.upper - base, needed.upper - base);
    w->bench->turner = number;
    w->bench->turned_line = line;
}

/* The input of a strand's pass along the columns of a line. */
static htlr_band_input take_line(const worker *w, int number, int64_t line) {
    const strand *s = &w->sweep->strands[number];
    const htlr_band *along = s->bands[HTLR_COLUMNS];
    const int64_t base =
        htlr_floor_div(turned_span(w, &w->sweep->strands[s->turner]).lower, ROW) * ROW;
    if (w->bench->turner != s->turner || w->bench->turned_line != line)
        turn_line(w, s->turner, line);
    return (htlr_band_input){
        *along, w->turned + (origin_of(along, w->tile[HTLR_COLUMNS].lower) - base) * ROW,
        w->bench->adjacent + HTLR_MAX_REACH, origin_of(along, ROW) * ROW};
}

static htlr_band_output along_columns(const worker *w, htlr_band_store store, double *rows) {
    return (htlr_band_output){
        store, rows, ROW, (int64_t)ROW * ROW, htlr_ceil_div(length_of(w->tile[HTLR_COLUMNS]), ROW),
        NULL,  NULL, 0};
}

static void lay_brick(const worker *w, int output, span lines, span columns, const double *rows,
                      int64_t row_stride) {
    const int *axes = w->sweep->sum->roles.axes;
    const htlr_array *y = w->y, *x = w->update.shift != 0 ? w->sweep->sum->summands[0].array : y;
    htlr_index corner;
    corner.at[axes[HTLR_LAYERS]] = w->tile[HTLR_LAYERS].lower;
    corner.at[axes[HTLR_LINES]] = lines.lower;
    corner.at[axes[HTLR_COLUMNS]] = columns.lower;
    const int channel = w->vector * htlr_outputs(w->sweep->shape) + output;
    const htlr_brick brick = {
        .lanes = (int)length_of(w->tile[HTLR_LAYERS]),
        .lines = (int)length_of(lines),
        .columns = length_of(columns),
        .rows = rows,
        .row_stride = row_stride,
        .y = y->data + htlr_place(&y->numbering, corner) + channel * y->channel_stride,
        .x = x->data + htlr_place(&x->numbering, corner) + channel * x->channel_stride,
        .y_strides = {stride_of(y, axes[HTLR_LAYERS]), stride_of(y, axes[HTLR_LINES])},
        .x_strides = {stride_of(x, axes[HTLR_LAYERS]), stride_of(x, axes[HTLR_LINES])},
        .ahead = w->sweep->flat ? w->sweep->columns : ROW * stride_of(y, axes[HTLR_LINES])};
    w->pass->simd->lay_brick(&brick, &w->update);
}

static void run_flat_tile(const worker *w) {
    const sweep *s = w->sweep;
    const int64_t size = line_size(s->columns);
    unsigned written = 0;
    for (const feed *f = w->bench->feeds; f < w->bench->feeds + w->bench->feed_count; f++) {
        htlr_band_input input = take_line(w, f->strand, w->tile[HTLR_LINES].lower);
        const htlr_band_output to = along_columns(
            w, written >> f->output & 1 ? HTLR_ADD : HTLR_WRITE, w->sums + f->output * size);
        input.band = f->band;
        w->pass->simd->bands(1, &input, &to);
        written |= 1U << f->output;
    }
    for (int output = 0; output < htlr_outputs(s->shape); output++)
        if (w->bench->outputs >> output & 1)
            lay_brick(w, output, w->tile[HTLR_LINES], w->tile[HTLR_COLUMNS],
                      written >> output & 1 ? w->sums + output * size : w->rings, 0);
}

/* Brings every ring up to the eight lines of output from `first` on. Strands of one array take each
 * of its lines together, while it is in the first cache. */
static void fill_rings(const worker *w, int64_t first) {
    const sweep *s = w->sweep;
    int64_t ends[MAX_STRANDS];
    for (int i = 0; i < s->count; i++) {
        const htlr_band *band = s->strands[i].bands[HTLR_LINES];
        ends[i] = htlr_min(input_of(band, (span){first, first + ROW}).upper + s->strands[i].ahead,
                           htlr_min(input_of(band, w->tile[HTLR_LINES]).upper,
                                    valid_span(w, &s->strands[i], HTLR_LINES).upper));
    }
    for (bool more = true; more;) {
        more = false;
        for (int i = 0; i < s->count; i++) {
            const strand *one = &s->strands[i];
            int64_t *line = &w->bench->strands[i].next_line;
            if (*line >= ends[i])
                continue;
            const int64_t slot = (*line - valid_span(w, one, HTLR_LINES).lower) % one->slots;
            const htlr_band_input input = take_line(w, i, (*line)++);
            const htlr_band_output to =
                along_columns(w, HTLR_WRITE, w->rings + one->ring + slot * line_size(s->columns));
            w->pass->simd->bands(1, &input, &to);
            more = true;
        }
    }
}

/* A line that is not in the ring is off the array, or feeds no line of the tile. */
static const int64_t *list_ring(const worker *w, int number, int64_t first) {
    const strand *s = &w->sweep->strands[number];
    const span lines = input_of(s->bands[HTLR_LINES], (span){first, first + ROW});
    const int64_t lowest = valid_span(w, s, HTLR_LINES).lower, size = line_size(w->sweep->columns);
    progress *p = &w->bench->strands[number];
    int64_t slot = htlr_max(lines.lower - lowest, 0) % htlr_max(s->slots, 1);
    for (int64_t line = lines.lower; line < lines.upper; line++) {
        const bool held = line >= lowest && line < p->next_line;
        p->lines[line - lines.lower] = held ? s->ring + slot * size : 0;
        slot = !held ? slot : slot + 1 == s->slots ? 0 : slot + 1;
    }
    return p->lines + origin_of(s->bands[HTLR_LINES], first) - lines.lower;
}

/* `rows` are the tables of the strands' rings. */
static void drain_rings(const worker *w, span lines, const int64_t *const *rows, int output) {
    const span columns = w->tile[HTLR_COLUMNS];
    htlr_band_input inputs[MAX_USES];
    int count = 0;
    for (const feed *f = w->bench->feeds; f < w->bench->feeds + w->bench->feed_count; f++)
        if (f->output == output)
            inputs[count++] = (htlr_band_input){f->band, w->rings, rows[f->strand], ROW};
    for (int64_t first = columns.lower; first < columns.upper; first += BRICK_COLUMNS) {
        const span some = {first, htlr_min(first + BRICK_COLUMNS, columns.upper)};
        const htlr_band_output to = {
            HTLR_WRITE, w->sums, line_size(BRICK_COLUMNS), ROW, length_of(some), NULL, NULL, 0};
        for (int i = 0; i < count; i++)
            inputs[i].data = w->rings + (first - columns.lower) * ROW;
        w->pass->simd->bands(count, inputs, &to);
        lay_brick(w, output, lines, some, w->sums, to.stride);
    }
}

static void run_tile(const worker *w) {
    const span lines = w->tile[HTLR_LINES];
    for (int i = 0; i < w->sweep->count; i++)
        begin_tile(w, i);
    w->bench->turner = -1;
    if (w->sweep->flat) {
        run_flat_tile(w);
        return;
    }
    for (int64_t first = lines.lower; first < lines.upper; first += ROW) {
        const int64_t *rows[MAX_STRANDS];
        fill_rings(w, first);
        for (int i = 0; i < w->sweep->count; i++)
            rows[i] = list_ring(w, i, first);
        for (int output = 0; output < htlr_outputs(w->sweep->shape); output++)
            if (w->bench->outputs >> output & 1)
                drain_rings(w, (span){first, htlr_min(first + ROW, lines.upper)}, rows, output);
    }
}

/* Tiles that follow one another share most of their layers, which then stay in the last cache; in
 * a flat array they run along its memory. Each thread takes one stretch of them. */
static void run_sweep(const worker *model) {
    const sweep *s = model->sweep;
    const int *axes = s->sum->roles.axes;
    const int order[] = {HTLR_LINES, s->flat ? HTLR_LAYERS : HTLR_COLUMNS,
                         s->flat ? HTLR_COLUMNS : HTLR_LAYERS};
    const int threads = htlr_team_for(model->pass->placement,
                                      60.0 * s->count * (double)htlr_region_size(s->output));
    int64_t sides[] = {[HTLR_LAYERS] = ROW, [HTLR_COLUMNS] = s->columns}, others = 1;
    for (int role = HTLR_LAYERS; role <= HTLR_COLUMNS; role += 2)
        others *= htlr_ceil_div(htlr_region_side(s->output, axes[role]), sides[role]);
    const int64_t lines = htlr_region_side(s->output, axes[HTLR_LINES]);
    const int64_t pieces =
        htlr_max(htlr_ceil_div(lines, MAX_LINES), htlr_ceil_div(threads, others ? others : 1));
    sides[HTLR_LINES] = htlr_whole_packs(htlr_ceil_div(lines, pieces ? pieces : 1));
    if (!sides[HTLR_LINES])
        return;
    htlr_region tiles = {0};
    for (int i = 0; i < HTLR_AXES; i++)
        tiles.upper[i] =
            htlr_ceil_div(htlr_region_side(s->output, axes[order[i]]), sides[order[i]]);
#pragma omp parallel num_threads(threads)
    {
        worker w = *model;
        equip(&w);
#pragma omp for schedule(static)
        for (int64_t number = 0; number < htlr_region_size(&tiles); number++) {
            const htlr_index tile = htlr_region_index(&tiles, number);
            for (int i = 0; i < HTLR_AXES; i++) {
                const span whole = span_of(s->output, axes[order[i]]);
                const int64_t lower = whole.lower + tile.at[i] * sides[order[i]];
                w.tile[order[i]] = (span){lower, htlr_min(lower + sides[order[i]], whole.upper)};
            }
            for (w.vector = 0; w.vector < w.pass->channels / htlr_inputs(s->shape); w.vector++)
                run_tile(&w);
        }
    }
}

void htlr_sum_apply(const htlr_pass *pass, const htlr_sum *sum, const htlr_region *output,
                    const htlr_array *y, htlr_update update) {
    if (!htlr_region_size(output))
        return;
    sweep s = sweep_for(sum, pass->shape, output, pass->placement);
    worker model = {.sweep = &s, .pass = pass, .first = true, .y = y, .update = update};
    cursor at = {0};
    do {
        fill_sweep(&s, &at);
        run_sweep(&model);
        model.first = false;
        model.update = (htlr_update){.alpha = update.alpha, .beta = 1};
    } while (seek(&s, &at));
}
