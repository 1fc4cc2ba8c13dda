/* Shared cores, for an invariant kernel. In singular bases a core's entries fall off along both
 * indices, and sooner the further the offset, so each is trimmed to a staircase. A large one is
 * first split into two factors of low rank. */
#ifndef HTLR_POINTS_BASES_CORES_H
#define HTLR_POINTS_BASES_CORES_H

#include "points/internal.h"

/* Local. Gives cores to the levels that have enough blocks to repay them. */
htlr_status htlr_make_cores(htlr_cloud *cloud);

#endif
