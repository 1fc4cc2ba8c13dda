/* Stored blocks: each is kept on its own, so the kernel can be anything. They are bound by memory,
 * and are read once for many vectors. */
#ifndef HTLR_BLOCKS_STORED_BACKEND_H
#define HTLR_BLOCKS_STORED_BACKEND_H

#include "level/backend.h"

extern const htlr_backend htlr_stored_backend;

#endif
