#include "blocks/kronecker/product.h"

#include <assert.h>
#include <string.h>

#include "base/numbers.h"

enum {
    ROW = HTLR_LANES,
    MAX_STRANDS = 24,
    MAX_SPAN = 2 * HTLR_MAX_REACH + 2 * ROW, /* rows of input for eight of output */
    MAX_COLUMNS = 256,
    FEWEST_COLUMNS = 32,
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
htlr_kronecker_cost htlr_kronecker_cost_of(const htlr_kronecker *product, htlr_roles roles,
                                           const htlr_region *output, int outputs) {
    static const double PASS = 4, SLOWDOWN = 1.2;
    htlr_kronecker_cost cost = {0};
    double points = (double)htlr_region_size(output), padded = points;
    const bool flat = htlr_region_side(output, roles.axes[HTLR_LINES]) == 1;
    for (int role = 0; points > 0 && role < HTLR_AXES; role++) {
        const int64_t side = htlr_region_side(output, roles.axes[role]);
        padded *= flat && role == HTLR_LINES ? 1 : (double)htlr_whole_packs(side) / (double)side;
    }
    const int last_to_first[] = {HTLR_LINES, HTLR_COLUMNS, HTLR_LAYERS};
    for (int i = flat; i < HTLR_AXES; i++, outputs = 1) {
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

/* One product on one channel of its array. */
typedef struct strand {
    const htlr_summand *summand;
    const htlr_kronecker *product;
    const htlr_band *bands[HTLR_AXES]; /* by role */
    int input;
    int64_t ahead;       /* lines that it runs in front of its own need, to share the input's */
    int64_t ring, slots; /* where its lines are in the scratch, and how many */
} strand;

/* The strands that one sweep over the output adds up, as many as have room for their rings. */
typedef struct sweep {
    const htlr_sum *sum;
    const htlr_region *output;
    int inputs, outputs; /* channels of a vector */
    bool flat;           /* there is one line, and no pass along the lines */
    int64_t columns, room;
    int count;
    strand strands[MAX_STRANDS];
} sweep;

static int count_strands(const sweep *s) {
    return (s->sum->summands[0].count + s->sum->summands[1].count) * s->inputs;
}

static strand strand_of(const sweep *s, int number) {
    const htlr_summand *summand = s->sum->summands;
    strand result = {.input = number % s->inputs};
    number /= s->inputs;
    if (number >= summand->count)
        number -= summand++->count;
    result.summand = summand;
    result.product = &summand->products[number];
    for (int role = 0; role < HTLR_AXES; role++)
        result.bands[role] = &result.product->bands[s->sum->roles.axes[role]];
    const int axis = s->sum->roles.axes[HTLR_LINES];
    for (int i = 0; i < summand->count; i++)
        result.ahead = htlr_max(result.ahead, summand->products[i].bands[axis].reach -
                                                  result.bands[HTLR_LINES]->reach);
    result.slots =
        htlr_min(length_of(input_of(result.bands[HTLR_LINES], (span){0, ROW})) + result.ahead,
                 htlr_region_side(&summand->valid, axis));
    return result;
}

/* The odd row keeps a ring's lines from falling on the same cache sets. */
static int64_t line_size(int64_t columns) {
    return (columns + 1) * ROW;
}

/* Wide tiles waste less on their margins. That is worth rings of up to nearly twice the second
 * cache. */
static sweep sweep_for(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                       const htlr_placement *placement) {
    const int *axes = sum->roles.axes;
    const int64_t cache = placement->l2_bytes * 7 / 4 / (int64_t)sizeof(double);
    const int64_t side = htlr_max(htlr_region_side(output, axes[HTLR_COLUMNS]), 1);
    sweep s = {.sum = sum,
               .output = output,
               .inputs = htlr_inputs(shape),
               .outputs = htlr_outputs(shape),
               .flat = true};
    int64_t slots = 1, most = 1;
    for (int i = 0; i < count_strands(&s); i++) {
        const strand one = strand_of(&s, i);
        s.flat =
            s.flat && one.bands[HTLR_LINES]->kind == HTLR_EVEN && !one.bands[HTLR_LINES]->reach;
        slots += one.slots;
        most = htlr_max(most, one.slots);
    }
    s.flat = s.flat && htlr_region_side(output, axes[HTLR_LINES]) == 1;
    const int64_t fitting = s.flat ? MAX_COLUMNS : cache / slots / ROW;
    const int64_t tiles =
        htlr_ceil_div(side, htlr_min(htlr_max(fitting / ROW * ROW, FEWEST_COLUMNS), MAX_COLUMNS));
    s.columns = htlr_whole_packs(htlr_ceil_div(side, tiles));
    s.room = s.flat ? 0 : htlr_min(slots, htlr_max(most, cache / line_size(s.columns)));
    return s;
}

/* Takes the strands from `first` on that fit. */
static void fill_sweep(sweep *s, int first) {
    int64_t used = 0;
    for (s->count = 0; s->count < MAX_STRANDS && first + s->count < count_strands(s); s->count++) {
        strand *next = &s->strands[s->count];
        *next = strand_of(s, first + s->count);
        next->ring = (1 + used) * line_size(s->columns);
        used += s->flat ? 0 : next->slots;
        if (used > s->room)
            return;
    }
}

/* ---- One thread ---- */

/* What a thread keeps for a strand while it works on a tile. */
typedef struct progress {
    int64_t layers[MAX_SPAN], lines[MAX_SPAN]; /* tables of rows */
    double taps[HTLR_MAX_REALS]
               [HTLR_MAX_REACH + 1]; /* of the last pass, weighted for each output */
    bool feeds[HTLR_MAX_REALS];
    int64_t next_line;

    /* Its part of the layers that its array's strands read next, and how far on that is. */
    const int64_t *later_rows;
    int later_count;
    int64_t later;
} progress;

/* The head of a thread's scratch. The sums, the turned line and the rings follow it, after a line
 * of zeros. */
typedef struct bench {
    progress strands[MAX_STRANDS];
    int64_t adjacent[MAX_SPAN + HTLR_MAX_REACH];
} bench;

typedef struct worker {
    const sweep *sweep;
    const htlr_pass *pass;
    bench *bench;
    double *sums, *turned, *rings;
    int channel;          /* the first of the vector in hand */
    span tile[HTLR_AXES]; /* by role */
    const htlr_array *y;
    htlr_update update;
} worker;

static int64_t sums_size(const sweep *s) {
    return s->flat ? s->outputs * line_size(s->columns) : ROW * line_size(BRICK_COLUMNS);
}

static int64_t turned_size(const sweep *s) {
    return (2 * s->columns + MAX_SPAN) * ROW;
}

static int64_t bench_size(void) {
    return htlr_whole_packs(sizeof(bench) / sizeof(double) + 1);
}

int64_t htlr_sum_scratch(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                         const htlr_placement *placement) {
    const sweep s = sweep_for(sum, shape, output, placement);
    if (!htlr_region_size(output))
        return 0;
    return bench_size() + sums_size(&s) + turned_size(&s) + (1 + s.room) * line_size(s.columns);
}

static int64_t stride_of(const htlr_array *array, int axis) {
    return axis == 2 ? 1 : array->numbering.strides[axis];
}

static double weight_of(const worker *w, const strand *s, int output) {
    if (!s->summand->coupling)
        return output == s->input;
    double weight = htlr_coupling(w->pass->shape, s->product->entry, output, s->input);
    for (int role = 0; w->pass->transposed && role < HTLR_AXES; role++)
        weight *= s->bands[role]->kind == HTLR_ODD ? -1 : 1;
    return weight;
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
        if (s->strands[i].summand != own->summand || s->strands[i].input != own->input)
            continue;
        widest = reach > s->strands[widest].bands[HTLR_LAYERS]->reach ? i : widest;
        before += i < number ? reach + OVERHEAD : 0;
        total += reach + OVERHEAD;
    }
    const int layers =
        (int)length_of(input_of(s->strands[widest].bands[HTLR_LAYERS], (span){0, ROW}));
    const int first = layers * before / total;
    p->later_rows = w->bench->strands[widest].layers + first;
    p->later_count = layers * (before + own->bands[HTLR_LAYERS]->reach + OVERHEAD) / total - first;
    p->later = s->flat
                   ? origin_of(own->bands[HTLR_COLUMNS], s->columns)
                   : LINES_AHEAD * stride_of(own->summand->array, s->sum->roles.axes[HTLR_LINES]);
}

static void equip(worker *w) {
    const sweep *s = w->sweep;
    double *scratch = htlr_thread_scratch(w->pass, omp_get_thread_num());
    w->bench = (bench *)scratch;
    w->sums = scratch + bench_size();
    w->turned = w->sums + sums_size(s);
    w->rings = w->turned + turned_size(s);
    assert(w->rings + (1 + s->room) * line_size(s->columns) <= scratch + w->pass->scratch_size);
    memset(w->rings, 0, line_size(s->columns) * sizeof(double));
    for (int i = 0; i < MAX_SPAN + HTLR_MAX_REACH; i++)
        w->bench->adjacent[i] = (int64_t)(i - HTLR_MAX_REACH) * ROW;
    for (int i = 0; i < s->count; i++) {
        const htlr_band *last = s->strands[i].bands[s->flat ? HTLR_COLUMNS : HTLR_LINES];
        share_prefetching(w, i);
        const double across = s->flat ? s->strands[i].bands[HTLR_LINES]->taps[0] : 1;
        for (int output = 0; output < s->outputs; output++) {
            const double weight = across * weight_of(w, &s->strands[i], output);
            w->bench->strands[i].feeds[output] = weight != 0;
            for (int k = 0; k <= last->reach; k++)
                w->bench->strands[i].taps[output][k] = weight * last->taps[k];
        }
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

/* The pass across the layers, on one line. Returns the input of the pass along its columns. */
static htlr_band_input turn_line(const worker *w, int number, int64_t line) {
    const strand *s = &w->sweep->strands[number];
    const htlr_array *array = s->summand->array;
    const htlr_band *across = s->bands[HTLR_LAYERS], *along = s->bands[HTLR_COLUMNS];
    const span needed = input_of(along, whole_rows(w->tile[HTLR_COLUMNS]));
    const span valid = valid_span(w, s, HTLR_COLUMNS);
    const span read = {htlr_min(htlr_max(needed.lower, valid.lower), needed.upper),
                       htlr_max(htlr_min(needed.upper, valid.upper), needed.lower)};
    const int64_t base = htlr_floor_div(needed.lower, ROW) * ROW,
                  first = htlr_floor_div(read.lower, ROW) * ROW;
    if (length_of(read) > 0) {
        const int64_t layer = w->tile[HTLR_LAYERS].lower;
        const int64_t start =
            array->numbering.origin + (w->channel + s->input) * array->channel_stride +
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
    const int channel = w->channel + output;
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
    bool written[HTLR_MAX_REALS] = {0};
    for (int i = 0; i < s->count; i++) {
        const progress *p = &w->bench->strands[i];
        htlr_band_input input = turn_line(w, i, w->tile[HTLR_LINES].lower);
        for (int output = 0; output < s->outputs; output++) {
            const htlr_band_output to =
                along_columns(w, written[output] ? HTLR_ADD : HTLR_WRITE, w->sums + output * size);
            input.band.taps = p->taps[output];
            if (p->feeds[output])
                w->pass->simd->bands(1, &input, &to);
            written[output] = written[output] || p->feeds[output];
        }
    }
    for (int output = 0; output < s->outputs; output++)
        lay_brick(w, output, w->tile[HTLR_LINES], w->tile[HTLR_COLUMNS],
                  written[output] ? w->sums + output * size : w->rings, 0);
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
            const htlr_band_input input = turn_line(w, i, (*line)++);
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

static void drain_rings(const worker *w, span lines, int output) {
    const sweep *s = w->sweep;
    const span columns = w->tile[HTLR_COLUMNS];
    htlr_band_input inputs[MAX_STRANDS];
    int count = 0;
    for (int i = 0; i < s->count; i++)
        if (w->bench->strands[i].feeds[output]) {
            inputs[count] = (htlr_band_input){*s->strands[i].bands[HTLR_LINES], w->rings,
                                              list_ring(w, i, lines.lower), ROW};
            inputs[count++].band.taps = w->bench->strands[i].taps[output];
        }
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
    if (w->sweep->flat) {
        run_flat_tile(w);
        return;
    }
    for (int64_t first = lines.lower; first < lines.upper; first += ROW) {
        fill_rings(w, first);
        for (int output = 0; output < w->sweep->outputs; output++)
            drain_rings(w, (span){first, htlr_min(first + ROW, lines.upper)}, output);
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
    sides[HTLR_LINES] = htlr_whole_packs(htlr_ceil_div(
        lines, htlr_max(htlr_ceil_div(lines, MAX_LINES), htlr_ceil_div(threads, others))));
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
            for (w.channel = 0; w.channel < w.pass->channels; w.channel += s->inputs)
                run_tile(&w);
        }
    }
}

void htlr_sum_apply(const htlr_pass *pass, const htlr_sum *sum, const htlr_region *output,
                    const htlr_array *y, htlr_update update) {
    if (!htlr_region_size(output))
        return;
    sweep s = sweep_for(sum, pass->shape, output, pass->placement);
    worker model = {.sweep = &s, .pass = pass, .y = y, .update = update};
    int done = 0;
    do {
        fill_sweep(&s, done);
        run_sweep(&model);
        model.update = (htlr_update){.alpha = update.alpha, .beta = 1};
        done += s.count;
    } while (done < count_strands(&s));
}
