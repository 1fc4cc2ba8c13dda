/* An interface is a surface in the box across which a general kernel jumps or bends, as x or y
 * passes it. Unlike the edge of a support, it stays in place whatever the other point. */
#ifndef HTLR_MEASURE_INTERFACE_H
#define HTLR_MEASURE_INTERFACE_H

#include "measure/builder.h"

/* Local, and the same on every rank. It looks along a few lines of cells, so a small one can
 * escape. */
htlr_status htlr_find_interface(htlr_builder *builder, bool *found);

#endif
