#include "blocks/stored/encode.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "measure/budget.h"

/* The mean square of a float's relative rounding error is below this. */
static const double FLOAT_ENERGY = (double)FLT_EPSILON * FLT_EPSILON / 12;

static int64_t panels_in(int size) {
    return htlr_ceil_div(size, HTLR_PANEL);
}

static int64_t longest_encoding(int size) {
    return (int64_t)sizeof(htlr_block_header) + UINT8_MAX +
           panels_in(size) * ((int64_t)sizeof(htlr_panel_header) + size) +
           (int64_t)size * size * (int64_t)sizeof(double);
}

/* The heights of all columns are worked out past the end of the encoding. */
int64_t htlr_encoded_bound(int size) {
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
        if (FLOAT_ENERGY * energy > *budget)
            break;
        *budget -= FLOAT_ENERGY * energy;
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

char *htlr_encode_block(htlr_block_header header, int size, const double *values, double factor,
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
