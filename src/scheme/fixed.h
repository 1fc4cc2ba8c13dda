/* The paper's scheme: one Tucker rank, one leaf size, and admissibility by geometry. */
#ifndef HTLR_SCHEME_FIXED_H
#define HTLR_SCHEME_FIXED_H

#include "scheme/scheme.h"

/* Collective. */
htlr_status htlr_fixed_scheme(htlr_scheme *scheme, const htlr_grid *grid);

#endif
