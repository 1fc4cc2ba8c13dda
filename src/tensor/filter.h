/* The transfer between a line and one with half as many points: a symmetric filter, as between
 * B-splines of two spacings. Its functions overlap, so a smooth factor is a Toeplitz band on the
 * coarser line too, and needs no more than two points a wavelength.
 *
 * Its response at the frequency u is cos(u / 2) times the product of cos^2(u / 2) - z sin^2(u / 2)
 * over its zeros z. What it lets through of the mirror frequency pi - u is the error, aliasing. The
 * zeros are put where the factors that will pass have their spectrum. */
#ifndef HTLR_TENSOR_FILTER_H
#define HTLR_TENSOR_FILTER_H

#include "base/status.h"

enum { HTLR_MAX_ZEROS = 27, HTLR_MAX_FREQUENCIES = 400 };

typedef struct htlr_filter {
    int count;
    double zeros[HTLR_MAX_ZEROS];
} htlr_filter;

/* What will pass, on frequencies from 0 to pi / 2, in units of the error that it may have. */
typedef struct htlr_spectrum {
    int count;
    double frequencies[HTLR_MAX_FREQUENCIES], widths[HTLR_MAX_FREQUENCIES];
    double density[HTLR_MAX_FREQUENCIES]; /* its square, integrated, is the error's energy */
    double height[HTLR_MAX_FREQUENCIES];  /* its largest value is the error's 2-norm */
} htlr_spectrum;

/* All zero, on frequencies fine enough for a line of that many points. */
void htlr_spectrum_begin(double points, htlr_spectrum *spectrum);

/* The shortest filter whose aliasing is at most 1 in both measures. *found is false if none is. */
htlr_status htlr_design_filter(const htlr_spectrum *spectrum, htlr_filter *filter, bool *found);

double htlr_filter_response(const htlr_filter *filter, double frequency);

/* The count + 1 taps of one side, from the middle out. Both sides add up to 2. */
void htlr_filter_taps(const htlr_filter *filter, double *taps);

enum { HTLR_MAX_SHIFT_REACH = 24 };

/* Moves the halved line by a fraction of its spacing: its value at j - fraction is the sum of
 * taps[k + reach - 1] times that at j - k, for k from 1 - reach to reach. */
typedef struct htlr_shift {
    int reach;
    double taps[2 * HTLR_MAX_SHIFT_REACH];
} htlr_shift;

/* The shortest whose error is at most 1 in both measures. The reach is 0 if there is none. */
htlr_status htlr_design_shift(const htlr_spectrum *spectrum, double fraction, htlr_shift *shift);

#endif
