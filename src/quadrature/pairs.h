/* Pairs of rules for the mean over [-1, 1], with a flat weight or with the tent 1 - |t|. Gauss's
 * rule of p points and Lobatto's of p + 1 have the same degree and errors of opposite signs, so
 * their difference measures the error, and a blend of them gains two degrees. Lobatto's ends lie
 * just inside the interval: a jump on an end is not seen, and one beside it is. */
#ifndef HTLR_QUADRATURE_PAIRS_H
#define HTLR_QUADRATURE_PAIRS_H

#include <stdbool.h>

enum { HTLR_MAX_PAIR_ORDER = 16 };

typedef struct htlr_pair {
    double nodes[2][HTLR_MAX_PAIR_ORDER + 1], weights[2][HTLR_MAX_PAIR_ORDER + 1]; /* [closed] */
    double blend; /* Lobatto's part */
} htlr_pair;

/* pairs[p - 1] has the order p. */
void htlr_list_pairs(bool tent, htlr_pair pairs[HTLR_MAX_PAIR_ORDER]);

#endif
