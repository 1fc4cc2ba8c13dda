/* Shared cores: the equal blocks of an invariant kernel are held once, as a stencil over the
 * clusters. They are bound by arithmetic, and are applied while a pack is being expanded. */
#ifndef HTLR_BLOCKS_SHARED_BACKEND_H
#define HTLR_BLOCKS_SHARED_BACKEND_H

#include "level/backend.h"

extern const htlr_backend htlr_shared_backend;

#endif
