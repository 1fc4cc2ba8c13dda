#include "quadrature/series.h"

#include <math.h>
#include <stdbool.h>

static const double SLOWEST = 0.999;

double htlr_entry_size(int planes, const double *entry) {
    double size = 0;
    for (int plane = 0; plane < planes; plane++)
        size += fabs(entry[plane]);
    return size;
}

void htlr_entry_series_add(htlr_entry_series *series, int planes, const double *term,
                           double noise) {
    double ratio = 0;
    if (htlr_entry_size(planes, term) > noise) {
        for (int plane = 0; plane < planes; plane++)
            ratio += series->last[plane] < 0 ? -term[plane] : term[plane];
        ratio /= htlr_entry_size(planes, series->last);
    }
    const bool shrinks = fabs(ratio) < SLOWEST;
    series->change = shrinks ? 0 : INFINITY;
    for (int plane = 0; plane < planes; plane++) {
        const double limit = series->sum[plane] + term[plane] / (shrinks ? 1 - ratio : 1);
        series->change += fabs(limit - series->limit[plane]);
        series->limit[plane] = limit;
        series->sum[plane] += term[plane];
        series->last[plane] = term[plane];
    }
}
