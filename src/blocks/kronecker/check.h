/* Shells see only what is radial. So a fit is compared with the kernel at every offset, the ranks
 * sharing the work; or, where samples describe the kernel, on the nodes of one octant. */
#ifndef HTLR_BLOCKS_KRONECKER_CHECK_H
#define HTLR_BLOCKS_KRONECKER_CHECK_H

#include "blocks/kronecker/gaussians.h"

/* Collective. The diagonal is left out. `norms` has the kernel's parities. */
htlr_status htlr_check_fit(htlr_builder *builder, const htlr_norms *norms, const htlr_fit *fit,
                           htlr_error *error);

#endif
