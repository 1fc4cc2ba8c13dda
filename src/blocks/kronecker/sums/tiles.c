#include "blocks/kronecker/sums/tiles.h"

#include <assert.h>
#include <string.h>

#include "base/numbers.h"
#include "blocks/kronecker/sums/round.h"

enum {
    ROW = HTLR_LANES,
    MAX_SPAN = 2 * HTLR_MAX_REACH + 2 * ROW, /* rows of input for eight of output */
    MAX_LINES = 256,
    MARGIN = HTLR_MAX_REACH + 2 * HTLR_LANES + 1, /* that a tile may read past its array */
    BRICK_COLUMNS = 16
};

/* The input's index that the kernels call 0, when the output's is. */
static int64_t origin_of(const htlr_band *band, int64_t output) {
    assert(band->kind != HTLR_DOUBLING || output % 2 == 0);
    return band->kind == HTLR_HALVING    ? 2 * output
           : band->kind == HTLR_DOUBLING ? output / 2
                                         : output;
}

/* What a thread keeps for a strand while it works on a tile. */
typedef struct progress {
    int64_t layers[MAX_SPAN], lines[MAX_SPAN]; /* tables of rows */
    int64_t next_line;
    htlr_band along; /* the columns, on the way to its ring */

    /* Its part of the layers that its array's strands read next, and how far on that is. */
    const int64_t *later_rows;
    int later_count;
    int64_t later;
    int64_t first_line, kept; /* of this tile, which keeps none unless it goes all the way round */
} progress;

/* The last pass of a product, for one channel of the output. */
typedef struct feed {
    htlr_band band; /* its taps are weighted, unless its ring is */
    int strand, output;
} feed;

/* The head of a thread's scratch. The feeds' taps, the sums, the turned line and the rings follow
 * it, the last after a line of zeros. */
typedef struct bench {
    progress strands[HTLR_MAX_USES];
    int64_t adjacent[MAX_SPAN + HTLR_MAX_REACH];
    int feed_count;
    feed feeds[HTLR_MAX_REALS * HTLR_MAX_USES]; /* by strand */
    unsigned outputs;                           /* bit k: channel k of a vector has to be written */
    int turner;                                 /* whose line is the turned one, or -1 */
    int64_t turned_line;
} bench;

typedef struct worker {
    const htlr_round *round;
    const htlr_pass *pass;
    bench *bench;
    double *sums, *turned, *rings;
    int vector;                /* in hand */
    bool first;                /* of the rounds, which writes even what it does not feed */
    htlr_span tile[HTLR_AXES]; /* by role */
    const htlr_array *y;
    htlr_update update;
} worker;

static int64_t sums_size(const htlr_round *s) {
    return s->flat ? htlr_outputs(s->shape) * htlr_ring_line(s->columns)
                   : ROW * htlr_ring_line(BRICK_COLUMNS);
}

static int64_t turned_size(const htlr_round *s) {
    return (2 * s->columns + MAX_SPAN) * ROW;
}

static int64_t bench_size(void) {
    return htlr_whole_packs(sizeof(bench) / sizeof(double) + 1);
}

static int64_t taps_size(const htlr_round *s) {
    return htlr_whole_packs((int64_t)HTLR_MAX_USES * s->shape.reals * s->taps);
}

int64_t htlr_sum_scratch(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                         const htlr_placement *placement) {
    int64_t size = 0;
    for (int i = 0; htlr_region_size(output) && i < 2; i++, shape = htlr_transposed(shape)) {
        const htlr_round s = htlr_round_for(sum, shape, output, placement);
        size = htlr_max(size, bench_size() + taps_size(&s) + sums_size(&s) + turned_size(&s) +
                                  (1 + s.room) * htlr_ring_line(s.columns));
    }
    return size;
}

static int64_t stride_of(const htlr_array *array, int axis) {
    return array->numbering.strides[axis];
}

/* Adds the feeds of one of a strand's products. Returns the end of their taps. */
static double *add_feeds(const worker *w, int number, const htlr_kronecker *product, double *taps) {
    const htlr_round *s = w->round;
    const htlr_strand *own = &s->strands[number];
    const bool coupling = own->summand->coupling;
    const int reals = coupling ? s->shape.reals : 1;
    const bool early = htlr_feeds_one(s, own);
    const htlr_band *last = htlr_band_in(s, product, s->flat ? HTLR_COLUMNS : HTLR_LINES);
    const htlr_band *band = early ? own->bands[HTLR_COLUMNS] : last; /* that takes the weight */
    double factor = s->flat ? htlr_band_in(s, product, HTLR_LINES)->taps[0] : 1;
    for (int axis = 0; s->shape.transposed && axis < HTLR_AXES; axis++)
        factor *= product->bands[axis].kind == HTLR_ODD ? -1 : 1;
    for (int part = 0; part < reals; part++, taps += band->reach + 1) {
        const int output =
            coupling ? (s->shape.transposed ? product->column : product->row) * reals + part
                     : own->input;
        const double weight =
            factor * (coupling ? htlr_coupling((htlr_block_shape){1, 1, reals, false},
                                               product->entry, part, own->input % reals)
                               : 1);
        if (weight == 0 && !early)
            continue;
        for (int k = 0; k <= band->reach; k++)
            taps[k] = weight * band->taps[k];
        if (early)
            w->bench->strands[number].along.taps = taps;
        if (own->keeper == number)
            w->bench->feeds[w->bench->feed_count++] =
                (feed){{last->kind, last->reach, early ? last->taps : taps}, number, output};
        w->bench->outputs |= 1U << output;
    }
    return taps;
}

/* The strands of one array share out the prefetching of its layers, each by its length. */
static void share_prefetching(const worker *w, int number) {
    enum { LINES_AHEAD = 2, OVERHEAD = 4 };
    const htlr_round *s = w->round;
    const htlr_strand *own = &s->strands[number];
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
    const int layers = (int)htlr_span_length(
        htlr_band_reads(s->strands[widest].bands[HTLR_LAYERS], (htlr_span){0, ROW}));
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
    const htlr_round *s = w->round;
    double *scratch = htlr_thread_scratch(w->pass, omp_get_thread_num());
    w->bench = (bench *)scratch;
    double *taps = scratch + bench_size();
    w->sums = taps + taps_size(s);
    w->turned = w->sums + sums_size(s);
    w->rings = w->turned + turned_size(s);
    assert(w->rings + (1 + s->room) * htlr_ring_line(s->columns) <=
           scratch + w->pass->scratch_size);
    memset(w->rings, 0, htlr_ring_line(s->columns) * sizeof(double));
    for (int i = 0; i < MAX_SPAN + HTLR_MAX_REACH; i++)
        w->bench->adjacent[i] = (int64_t)(i - HTLR_MAX_REACH) * ROW;
    w->bench->feed_count = 0;
    w->bench->outputs = w->first ? (1U << htlr_outputs(s->shape)) - 1 : 0;
    for (int i = 0; i < s->count; i++) {
        share_prefetching(w, i);
        w->bench->strands[i].along = *s->strands[i].bands[HTLR_COLUMNS];
        for (int use = 0; use < s->strands[i].uses; use++)
            taps = add_feeds(w, i, s->uses[s->strands[i].first_use + use], taps);
    }
}

static htlr_span whole_rows(htlr_span s) {
    return (htlr_span){s.lower, s.lower + htlr_whole_packs(htlr_span_length(s))};
}

static int64_t period_of(const worker *w, const htlr_strand *s, int role) {
    return s->summand->periods[w->round->sum->roles.axes[role]];
}

/* An array that repeats is valid as far as any band reads. */
static htlr_span valid_span(const worker *w, const htlr_strand *s, int role) {
    const htlr_span own = htlr_span_of(&s->summand->valid, w->round->sum->roles.axes[role]);
    const int64_t margin = period_of(w, s, role) ? MARGIN : 0;
    return (htlr_span){own.lower - margin, own.upper + margin};
}

static int64_t wrapped(int64_t index, int64_t period) {
    return period && (index < 0 || index >= period) ? index - htlr_floor_div(index, period) * period
                                                    : index;
}

static void begin_tile(const worker *w, int number) {
    const htlr_strand *s = &w->round->strands[number];
    const htlr_array *array = s->summand->array;
    const int axis = w->round->sum->roles.axes[HTLR_LAYERS];
    const htlr_span layers =
        htlr_band_reads(s->bands[HTLR_LAYERS], whole_rows(w->tile[HTLR_LAYERS]));
    const htlr_span valid = valid_span(w, s, HTLR_LAYERS);
    progress *p = &w->bench->strands[number];
    for (int64_t i = layers.lower; i < layers.upper; i++)
        p->layers[i - layers.lower] =
            (i >= valid.lower && i < valid.upper ? wrapped(i, period_of(w, s, HTLR_LAYERS))
                                                 : array->region.upper[axis]) *
            stride_of(array, axis);
    p->next_line = htlr_max(htlr_band_reads(s->bands[HTLR_LINES], w->tile[HTLR_LINES]).lower,
                            valid_span(w, s, HTLR_LINES).lower);
    p->first_line = p->next_line;
    p->kept = htlr_span_length(htlr_band_reads(s->bands[HTLR_LINES], w->tile[HTLR_LINES])) ==
                      period_of(w, s, HTLR_LINES) + s->kept
                  ? s->kept
                  : 0;
}

/* Where a line is in its strand's ring. */
static int64_t slot_of(const worker *w, int number, int64_t line) {
    const htlr_strand *s = &w->round->strands[number];
    const progress *p = &w->bench->strands[number];
    const int64_t place = wrapped(line - p->first_line, p->kept ? period_of(w, s, HTLR_LINES) : 0);
    return place < p->kept ? place : p->kept + (int)(place - p->kept) % (int)s->slots;
}

static void clear_rows(double *rows, int64_t lower, int64_t upper) {
    if (lower < upper)
        memset(rows + lower * ROW, 0, (upper - lower) * ROW * sizeof *rows);
}

/* The columns that the strands of a turner read. */
static htlr_span turned_span(const worker *w, const htlr_strand *turner) {
    return htlr_band_reads(turner->turning, whole_rows(w->tile[HTLR_COLUMNS]));
}

/* The pass across the layers, on some columns of one line. It writes whole packs of them, from the
 * one that holds the first. */
static void turn_columns(const worker *w, int number, int64_t line, htlr_span columns,
                         double *rows) {
    const htlr_strand *s = &w->round->strands[number];
    const htlr_array *array = s->summand->array;
    const htlr_band *across = s->bands[HTLR_LAYERS];
    const progress *p = &w->bench->strands[number];
    const int channels =
        s->summand->coupling ? htlr_inputs(w->round->shape) : htlr_outputs(w->round->shape);
    const int64_t first = htlr_floor_div(columns.lower, ROW) * ROW,
                  layer = w->tile[HTLR_LAYERS].lower;
    const int64_t start = array->numbering.origin +
                          (w->vector * channels + s->input) * array->channel_stride +
                          wrapped(line, period_of(w, s, HTLR_LINES)) *
                              stride_of(array, w->round->sum->roles.axes[HTLR_LINES]) +
                          first;
    const htlr_band_input input = {
        *across, array->data + start,
        p->layers + origin_of(across, layer) -
            htlr_band_reads(across, (htlr_span){layer, layer + ROW}).lower,
        ROW};
    const htlr_band_output output = {HTLR_TRANSPOSE_ROWS,
                                     rows,
                                     ROW,
                                     (int64_t)ROW * ROW,
                                     htlr_ceil_div(columns.upper - first, ROW),
                                     input.data + p->later,
                                     p->later_rows,
                                     p->later_count};
    w->pass->simd->bands(1, &input, &output);
}

/* The columns of `needed` that lie past the ends of a period. They are copies, if the tile has the
 * other end too. The turned rows start at `base`, and have those of `turned`. */
static void turn_images(const worker *w, int number, int64_t line, htlr_span needed,
                        htlr_span turned, int64_t base) {
    const int64_t period = period_of(w, &w->round->strands[number], HTLR_COLUMNS);
    for (int64_t at = needed.lower, count = 0; at < needed.upper; at += count) {
        _Alignas(64) double spare[(MARGIN + 2 * ROW) * ROW];
        const int64_t from = wrapped(at, period);
        count = htlr_min(period - from, needed.upper - at);
        if (from == at)
            continue;
        const bool at_hand = from >= turned.lower && from + count <= turned.upper;
        if (!at_hand)
            turn_columns(w, number, line, (htlr_span){from, from + count}, spare);
        memcpy(w->turned + (at - base) * ROW,
               at_hand ? w->turned + (from - base) * ROW : spare + from % ROW * ROW,
               count * ROW * sizeof *spare);
    }
}

/* For all strands that share that pass. */
static void turn_line(const worker *w, int number, int64_t line) {
    const htlr_strand *s = &w->round->strands[number];
    const htlr_span needed = turned_span(w, s),
                    valid =
                        htlr_span_of(&s->summand->valid, w->round->sum->roles.axes[HTLR_COLUMNS]);
    const htlr_span read = {htlr_min(htlr_max(needed.lower, valid.lower), needed.upper),
                            htlr_max(htlr_min(needed.upper, valid.upper), needed.lower)};
    const int64_t base = htlr_floor_div(needed.lower, ROW) * ROW;
    if (htlr_span_length(read) > 0)
        turn_columns(w, number, line, read,
                     w->turned + (htlr_floor_div(read.lower, ROW) * ROW - base) * ROW);
    if (period_of(w, s, HTLR_COLUMNS)) {
        turn_images(w, number, line, needed, read, base);
    } else {
        clear_rows(w->turned, needed.lower - base, read.lower - base);
        clear_rows(w->turned, read.upper - base, needed.upper - base);
    }
    w->bench->turner = number;
    w->bench->turned_line = line;
}

/* The input of a strand's pass along the columns of a line. */
static htlr_band_input take_line(const worker *w, int number, int64_t line) {
    const htlr_strand *s = &w->round->strands[number];
    const htlr_band *along = &w->bench->strands[number].along;
    const int64_t base =
        htlr_floor_div(turned_span(w, &w->round->strands[s->turner]).lower, ROW) * ROW;
    if (w->bench->turner != s->turner || w->bench->turned_line != line)
        turn_line(w, s->turner, line);
    return (htlr_band_input){
        *along, w->turned + (origin_of(along, w->tile[HTLR_COLUMNS].lower) - base) * ROW,
        w->bench->adjacent + HTLR_MAX_REACH, origin_of(along, ROW) * ROW};
}

static htlr_band_output along_columns(const worker *w, htlr_band_store store, double *rows) {
    return (htlr_band_output){store,
                              rows,
                              ROW,
                              (int64_t)ROW * ROW,
                              htlr_ceil_div(htlr_span_length(w->tile[HTLR_COLUMNS]), ROW),
                              NULL,
                              NULL,
                              0};
}

static void lay_brick(const worker *w, int output, htlr_span lines, htlr_span columns,
                      const double *rows, int64_t row_stride) {
    const int *axes = w->round->sum->roles.axes;
    const htlr_array *y = w->y, *x = w->update.shift != 0 ? w->round->sum->summands[0].array : y;
    htlr_index corner;
    corner.at[axes[HTLR_LAYERS]] = w->tile[HTLR_LAYERS].lower;
    corner.at[axes[HTLR_LINES]] = lines.lower;
    corner.at[axes[HTLR_COLUMNS]] = columns.lower;
    const int channel = w->vector * htlr_outputs(w->round->shape) + output;
    const htlr_brick brick = {
        .lanes = (int)htlr_span_length(w->tile[HTLR_LAYERS]),
        .lines = (int)htlr_span_length(lines),
        .columns = htlr_span_length(columns),
        .rows = rows,
        .row_stride = row_stride,
        .y = y->data + htlr_place(&y->numbering, corner) + channel * y->channel_stride,
        .x = x->data + htlr_place(&x->numbering, corner) + channel * x->channel_stride,
        .y_strides = {stride_of(y, axes[HTLR_LAYERS]), stride_of(y, axes[HTLR_LINES]),
                      stride_of(y, axes[HTLR_COLUMNS])},
        .x_strides = {stride_of(x, axes[HTLR_LAYERS]), stride_of(x, axes[HTLR_LINES])},
        .ahead = w->round->flat ? w->round->columns : ROW * stride_of(y, axes[HTLR_LINES])};
    w->pass->simd->lay_brick(&brick, &w->update);
}

static void run_flat_tile(const worker *w) {
    const htlr_round *s = w->round;
    const int64_t size = htlr_ring_line(s->columns);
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
    const htlr_round *s = w->round;
    int64_t ends[HTLR_MAX_USES];
    for (int i = 0; i < s->count; i++) {
        const htlr_band *band = s->strands[i].bands[HTLR_LINES];
        ends[i] = htlr_min(htlr_band_reads(band, (htlr_span){first, first + ROW}).upper +
                               s->strands[i].ahead,
                           htlr_min(htlr_band_reads(band, w->tile[HTLR_LINES]).upper,
                                    valid_span(w, &s->strands[i], HTLR_LINES).upper));
    }
    for (bool more = true; more;) {
        more = false;
        for (int i = 0; i < s->count; i++) {
            const htlr_strand *one = &s->strands[i];
            int64_t *line = &w->bench->strands[i].next_line;
            if (*line >= ends[i])
                continue;
            const progress *p = &w->bench->strands[i];
            if (p->kept && *line >= p->first_line + period_of(w, one, HTLR_LINES)) {
                *line = ends[i];
                continue;
            }
            const int64_t slot = slot_of(w, i, *line);
            const htlr_band_input input = take_line(w, i, (*line)++);
            const htlr_band_output to =
                along_columns(w, one->keeper == i ? HTLR_WRITE : HTLR_ADD,
                              w->rings + one->ring + slot * htlr_ring_line(s->columns));
            w->pass->simd->bands(1, &input, &to);
            more = true;
        }
    }
}

/* A line that is not in the ring is off the array, or feeds no line of the tile. */
static const int64_t *list_ring(const worker *w, int number, int64_t first) {
    const htlr_strand *s = &w->round->strands[number];
    const htlr_span lines = htlr_band_reads(s->bands[HTLR_LINES], (htlr_span){first, first + ROW});
    const int64_t size = htlr_ring_line(w->round->columns);
    progress *p = &w->bench->strands[number];
    const int64_t again = p->first_line + period_of(w, s, HTLR_LINES), end = p->kept + s->slots;
    for (int64_t line = lines.lower, slot = end; line < lines.upper; line++) {
        const bool held = line >= p->first_line && line < p->next_line;
        if (held && (++slot >= end || line == again))
            slot = slot_of(w, number, line);
        p->lines[line - lines.lower] = held ? s->ring + slot * size : 0;
    }
    return p->lines + origin_of(s->bands[HTLR_LINES], first) - lines.lower;
}

/* `rows` are the tables of the strands' rings. */
static void drain_rings(const worker *w, htlr_span lines, const int64_t *const *rows, int output) {
    const htlr_span columns = w->tile[HTLR_COLUMNS];
    htlr_band_input inputs[HTLR_MAX_USES];
    int count = 0;
    for (const feed *f = w->bench->feeds; f < w->bench->feeds + w->bench->feed_count; f++)
        if (f->output == output)
            inputs[count++] = (htlr_band_input){f->band, w->rings, rows[f->strand], ROW};
    for (int64_t first = columns.lower; first < columns.upper; first += BRICK_COLUMNS) {
        const htlr_span some = {first, htlr_min(first + BRICK_COLUMNS, columns.upper)};
        const htlr_band_output to = {
            HTLR_WRITE, w->sums, htlr_ring_line(BRICK_COLUMNS), ROW, htlr_span_length(some), NULL,
            NULL,       0};
        for (int i = 0; i < count; i++)
            inputs[i].data = w->rings + (first - columns.lower) * ROW;
        w->pass->simd->bands(count, inputs, &to);
        lay_brick(w, output, lines, some, w->sums, to.stride);
    }
}

static void run_tile(const worker *w) {
    const htlr_span lines = w->tile[HTLR_LINES];
    for (int i = 0; i < w->round->count; i++)
        begin_tile(w, i);
    w->bench->turner = -1;
    if (w->round->flat) {
        run_flat_tile(w);
        return;
    }
    for (int64_t first = lines.lower; first < lines.upper; first += ROW) {
        const int64_t *rows[HTLR_MAX_USES];
        fill_rings(w, first);
        for (int i = 0; i < w->round->count; i++)
            rows[i] = list_ring(w, i, first);
        for (int output = 0; output < htlr_outputs(w->round->shape); output++)
            if (w->bench->outputs >> output & 1)
                drain_rings(w, (htlr_span){first, htlr_min(first + ROW, lines.upper)}, rows,
                            output);
    }
}

/* Tiles that follow one another share most of their layers, which then stay in the last cache; in
 * a flat array they run along its memory. Each thread takes one stretch of them. */
static void run_round(const worker *model) {
    const htlr_round *s = model->round;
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
                const htlr_span whole = htlr_span_of(s->output, axes[order[i]]);
                const int64_t lower = whole.lower + tile.at[i] * sides[order[i]];
                w.tile[order[i]] =
                    (htlr_span){lower, htlr_min(lower + sides[order[i]], whole.upper)};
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
    htlr_round s = htlr_round_for(sum, pass->shape, output, pass->placement);
    worker model = {.round = &s, .pass = pass, .first = true, .y = y, .update = update};
    int next = 0;
    for (bool more = true; more;) {
        more = htlr_fill_round(&s, &next);
        run_round(&model);
        model.first = false;
        model.update = (htlr_update){.alpha = update.alpha, .beta = 1};
    }
}
