/* The paper's scheme: one Tucker rank, one leaf size, and admissibility by geometry. */
#ifndef HTLR_SCHEME_FIXED_H
#define HTLR_SCHEME_FIXED_H

#include "measure/builder.h"
#include "scheme/scheme.h"

/* Collective. `scheme` starts zeroed. */
htlr_status htlr_fixed_scheme(htlr_builder *builder, htlr_scheme *scheme);

#endif
