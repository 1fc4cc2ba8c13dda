/* The list of back ends, and the choice among them: first of a scheme, by its cost, and then of the
 * back end that holds each level. */
#ifndef HTLR_BLOCKS_CHOICE_H
#define HTLR_BLOCKS_CHOICE_H

#include "level/backend.h"

/* In order of preference, and ended by NULL. */
extern const htlr_backend *const htlr_backends[];

/* Collective. `scheme` starts zeroed, and its arena is the caller's to release.
 *
 * The environment variable HTLR_BACKEND overrides the choice, for tests and comparisons. It lists
 * names, which the levels take in turn from the leaves up. */
htlr_status htlr_choose_blocks(htlr_builder *builder, const htlr_hints *hints, htlr_scheme *scheme,
                               const htlr_backend *backends[HTLR_MAX_LEVELS]);

#endif
