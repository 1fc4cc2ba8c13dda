/* Which preconditioner suits a kernel cannot be told in advance, so each is tried for a few
 * iterations on a right-hand side of our own, the quickest first. The choice is then fixed, as a
 * host's Krylov method needs. */
#ifndef HTLR_SOLVE_CHOICE_H
#define HTLR_SOLVE_CHOICE_H

#include "solve/setup.h"

/* Collective. Builds the one that was asked for. Left to choose, it may build none, and where one
 * was wanted it then says why in the set-up. */
htlr_status htlr_choose_preconditioner(htlr_setup *setup);

#endif
