#include "matrix/encode.h"

#include <float.h>
#include <string.h>

#include "base/numbers.h"

/* The mean square of a float's relative rounding error is below this. */
static const double FLOAT_ENERGY = (double)FLT_EPSILON * FLT_EPSILON / 12;

int64_t htlr_encoded_bound(int size) {
    return (int64_t)sizeof(htlr_block_header) +
           htlr_ceil_div(size, HTLR_PANEL) * (int64_t)sizeof(htlr_panel_header) +
           (int64_t)size * size * (int64_t)sizeof(double);
}

static double energy(const double *values, int64_t count, int64_t stride) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += values[i * stride] * values[i * stride];
    return sum;
}

static bool all_zero(const double *values, int64_t count, int64_t stride) {
    for (int64_t i = 0; i < count; i++)
        if (values[i * stride] != 0)
            return false;
    return true;
}

/* Takes `weight` times the entries' energy from the budget, if it is there. */
static bool spend(double *budget, double weight, const double *values, int64_t count,
                  int64_t stride) {
    const double cost = weight * energy(values, count, stride);
    if (*budget > 0 ? cost > *budget : !all_zero(values, count, stride))
        return false;
    *budget -= cost;
    return true;
}

/* Chooses what to keep of the panel that starts at `values`. */
static htlr_panel_header trim(int row, int size, const double *values, double *budget) {
    int height = (int)htlr_min(HTLR_PANEL, size - row), first = 0, end = size;
    double for_floats = *budget / 4;
    *budget -= for_floats;
    while (end > 0 && spend(budget, 1, values + end - 1, height, size))
        end--;
    while (first < end && spend(budget, 1, values + first, height, size))
        first++;
    while (height > 1 &&
           spend(budget, 1, values + (int64_t)(height - 1) * size + first, end - first, 1))
        height--;
    *budget += for_floats;
    int last_double = end;
    while (last_double > first &&
           spend(budget, FLOAT_ENERGY, values + last_double - 1, height, size))
        last_double--;
    return (htlr_panel_header){(uint16_t)row, (uint16_t)height, (uint16_t)first,
                               (uint16_t)(last_double - first), (uint16_t)(end - last_double)};
}

static char *write_panel(htlr_panel_header panel, int size, const double *values, double factor,
                         char *stream) {
    memcpy(stream, &panel, sizeof panel);
    stream += sizeof panel;
    for (int k = 0; k < panel.doubles + panel.floats; k++)
        for (int64_t i = 0; i < panel.height; i++) {
            const double value = factor * values[i * size + panel.column + k];
            const float single = (float)value;
            if (k < panel.doubles)
                memcpy(stream, &value, sizeof value);
            else
                memcpy(stream, &single, sizeof single);
            stream += k < panel.doubles ? sizeof value : sizeof single;
        }
    return stream;
}

/* From the last panel to the first, each passing on what it did not spend. */
char *htlr_encode_block(htlr_block_header header, int size, const double *values, double factor,
                        double budget, char *stream, int64_t *entries) {
    char *next = stream + sizeof header;
    header.panels = 0;
    for (int left = (int)htlr_ceil_div(size, HTLR_PANEL); left > 0; left--) {
        const int row = (left - 1) * HTLR_PANEL;
        double share = budget / left;
        budget -= share;
        const htlr_panel_header panel = trim(row, size, values + (int64_t)row * size, &share);
        budget += share;
        if (!panel.doubles && !panel.floats)
            continue;
        next = write_panel(panel, size, values + (int64_t)row * size, factor, next);
        *entries += (int64_t)panel.height * (panel.doubles + panel.floats);
        header.panels++;
    }
    memcpy(stream, &header, sizeof header);
    return header.panels ? next : stream;
}
