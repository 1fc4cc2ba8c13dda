/* The two algorithms of Li and Liu, transcribed plainly: every block is built on its own, with its
 * own factors, and applied by recursion. It shares no code with the library. */
#ifndef HTLR_TESTS_PAPER_H
#define HTLR_TESTS_PAPER_H

#include "support/trial.h"

/* y += K x, for a real kernel on a grid whose sides are the leaf's times one power of two. */
void paper_product(const trial *t, const double complex *diagonal, const double complex *x,
                   double complex *y);

#endif
