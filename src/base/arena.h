/* Checked allocation. An arena owns all that was taken from it, counts the bytes, and remembers a
 * failure, so that a function can take several arrays and check once. It starts zeroed, and
 * belongs to one thread at a time. */
#ifndef HTLR_BASE_ARENA_H
#define HTLR_BASE_ARENA_H

#include <stddef.h>
#include <stdint.h>

#include "base/status.h"

typedef struct htlr_arena {
    struct htlr_allocation *newest;
    int64_t bytes;
    htlr_status status; /* HTLR_ERROR_MEMORY, with the message set, once a request has failed */
} htlr_arena;

/* Zeroed and aligned to 64 bytes; not NULL for count = 0. Large arrays are mapped but untouched,
 * so their pages land with the thread that first writes them. NULL on failure. */
void *htlr_arena_take(htlr_arena *arena, int64_t count, size_t size);

#define HTLR_TAKE(arena, count, type) ((type *)htlr_arena_take((arena), (count), sizeof(type)))

/* Makes room for `count` items in `array` (NULL, or from this arena), which keeps its contents
 * and may move. Growth is geometric. On failure the result is NULL and the array stays. */
void *htlr_arena_grow(htlr_arena *arena, void *array, int64_t count, size_t size);

/* Frees one array ahead of the rest. Safe on NULL. */
void htlr_arena_drop(htlr_arena *arena, void *array);

/* Frees everything and leaves the arena as new. */
void htlr_arena_release(htlr_arena *arena);

#endif
