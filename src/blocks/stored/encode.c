#include "blocks/stored/encode.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "measure/budget.h"

double htlr_stored_scale(const htlr_builder *builder) {
    return builder->row_energy > 0 ? ldexp(1, ilogb(builder->row_energy) / 2) : 1;
}

static int64_t panels_in(int size) {
    return htlr_ceil_div(size, HTLR_PANEL);
}

static int64_t longest_encoding(int size) {
    return (int64_t)sizeof(htlr_block_header) + UINT8_MAX +
           panels_in(size) * ((int64_t)sizeof(htlr_panel_header) + size) +
           (int64_t)size * size * (int64_t)sizeof(double);
}

/* The heights of all columns are worked out past the end of the encoding. */
static int64_t encoded_bound(int size) {
    return longest_encoding(size) + panels_in(size) * size;
}

/* heights[panel][column] reaches the last entry above `threshold`. Returns the energy cut off. */
static double cut_columns(int size, const double *values, double threshold, uint8_t *heights) {
    double lost = 0;
    for (int row = 0; row < size; row += HTLR_PANEL) {
        const int rows = (int)htlr_min(HTLR_PANEL, size - row);
        for (const double *column = values + (int64_t)row * size, *end = column + size;
             column < end; column++) {
            int64_t height = rows;
            for (; height && fabs(column[(height - 1) * size]) <= threshold; height--)
                lost += column[(height - 1) * size] * column[(height - 1) * size];
            *heights++ = (uint8_t)height;
        }
    }
    return lost;
}

/* The first column from which the rest can be floats. */
static int first_float(int size, const double *values, const uint8_t *heights, int first, int end,
                       double *budget) {
    for (; end > first && *budget > 0; end--) {
        double energy = 0;
        for (int64_t i = 0; i < heights[end - 1]; i++)
            energy += values[i * size + end - 1] * values[i * size + end - 1];
        if (HTLR_FLOAT_ENERGY * energy > *budget)
            break;
        *budget -= HTLR_FLOAT_ENERGY * energy;
    }
    return end;
}

static char *write_panel(htlr_panel_header panel, int size, const double *values,
                         const uint8_t *heights, double factor, char *stream) {
    const int columns = panel.doubles + panel.floats;
    memcpy(stream, &panel, sizeof panel);
    memcpy(stream + sizeof panel, heights, columns);
    stream += sizeof panel + columns;
    for (int k = 0; k < panel.doubles; k++)
        for (int64_t i = 0, height = heights[k]; i < height; i++, stream += sizeof(double))
            memcpy(stream, &(double){factor * values[i * size + k]}, sizeof(double));
    for (int k = panel.doubles; k < columns; k++)
        for (int64_t i = 0, height = heights[k]; i < height; i++, stream += sizeof(float))
            memcpy(stream, &(float){(float)(factor * values[i * size + k])}, sizeof(float));
    return stream;
}

/* values[size][size] times `factor`, with a squared error of at most `budget` before that factor.
 * Adds the entries kept to `*entries`, and returns the end. The bytes for the header's twins are
 * left to the caller. */
static char *encode_block(htlr_block_header header, int size, const double *values, double factor,
                          double budget, char *stream, int64_t *entries) {
    uint8_t *all_heights = (uint8_t *)stream + longest_encoding(size);
    double threshold = sqrt(budget / size), lost = 0;
    while ((lost = cut_columns(size, values, threshold, all_heights)) >
           (1 - HTLR_FLOAT_SHARE) * budget)
        threshold *= 0.6;
    budget -= lost;

    char *next = stream + sizeof header + header.twins;
    header.panels = 0;
    for (int64_t number = panels_in(size) - 1; number >= 0; number--) {
        const uint8_t *heights = all_heights + number * size;
        const double *rows = values + number * HTLR_PANEL * size;
        int first = 0, end = size;
        while (end > 0 && !heights[end - 1])
            end--;
        while (first < end && !heights[first])
            first++;
        if (first == end)
            continue;
        first -= first % HTLR_PANEL;
        for (int k = first; k < end; k++)
            *entries += (int64_t)heights[k] * (1 + header.twins);
        const int split = first_float(size, rows, heights, first, end, &budget);
        const htlr_panel_header panel = {(uint16_t)(number * HTLR_PANEL), (uint16_t)first,
                                         (uint16_t)(split - first), (uint16_t)(end - split)};
        next = write_panel(panel, size, rows + first, heights + first, factor, next);
        header.panels++;
    }
    memcpy(stream, &header, sizeof header);
    return header.panels ? next : stream;
}

/* One part of all numbers. Equal ones are written once, and zeros not at all. */
static void write_numbers(htlr_block_shape shape, const htlr_block *block, htlr_block_header header,
                          double budget, char *stream, htlr_writer *w) {
    const int64_t size = (int64_t)block->size * block->size;
    const double *part = block->values + header.imaginary * size;
    bool written[HTLR_MAX_SIDE * HTLR_MAX_SIDE] = {0};
    for (int number = 0; number < htlr_numbers(shape); number++) {
        const double *values = part + number * size * shape.reals;
        char *start = stream + w->bytes;
        if (written[number])
            continue;
        header.number = (uint8_t)(number / shape.columns * 16 + number % shape.columns);
        header.twins = 0;
        for (int other = number + 1; other < htlr_numbers(shape); other++)
            if (!written[other] &&
                htlr_nearly_equal(size, values, part + other * size * shape.reals)) {
                written[other] = true;
                ((uint8_t *)start)[sizeof header + header.twins++] =
                    (uint8_t)(other / shape.columns * 16 + other % shape.columns);
            }
        w->bytes =
            encode_block(header, block->size, values, 1 / htlr_stored_scale(w->sampler->builder),
                         budget, start, &w->entries) -
            stream;
    }
}

htlr_status htlr_write_block(const htlr_assembler *m, const htlr_interaction *interaction,
                             htlr_index target, htlr_block_header header, htlr_writer *w) {
    const htlr_scheme *scheme = m->scheme;
    htlr_block block = {0};
    HTLR_TRY(htlr_make_block(m, w->sampler, interaction, target, &block));
    const int64_t room = w->bytes + htlr_planes(scheme->shape) * encoded_bound(block.size);
    char *stream = (char *)htlr_sampler_scratch(w->sampler, HTLR_FOR_STREAM,
                                                room / (int64_t)sizeof(double) + 1);
    if (!stream)
        return HTLR_ERROR_MEMORY;
    const double budget = htlr_block_budget(m, interaction) / htlr_planes(scheme->shape);
    if (budget > 0)
        htlr_note_loss(m, interaction, target, block.lost, &w->loss);
    for (int plane = 0; scheme->symmetric && htlr_is_zero(interaction->offset) &&
                        plane < htlr_planes(scheme->shape);
         plane++)
        htlr_keep_lower_half(block.size, block.values + (int64_t)plane * block.size * block.size);
    for (int part = 0; part < scheme->shape.reals; part++) {
        header.imaginary = (uint8_t)part;
        write_numbers(scheme->shape, &block, header, budget, stream, w);
    }
    return HTLR_OK;
}
