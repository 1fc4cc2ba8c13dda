#include "base/arena.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { ALIGNMENT = 64, PAGE = 4096, HUGE_PAGE = 2 << 20 };

/* Stands just before the array that it describes. */
typedef struct htlr_allocation {
    struct htlr_allocation *older, *newer;
    void *base;
    size_t bytes;
} allocation;

static allocation *allocation_of(void *array) {
    return (allocation *)array - 1;
}

static size_t distance_to_multiple(const void *address, size_t multiple) {
    return (multiple - (uintptr_t)address % multiple) % multiple;
}

/* Long strides through a large array would otherwise miss the TLB at every step. */
static void ask_for_huge_pages(char *array, size_t bytes) {
#ifdef MADV_HUGEPAGE
    const size_t skipped = distance_to_multiple(array, PAGE);
    if (bytes >= 2 * (size_t)HUGE_PAGE)
        (void)madvise(array + skipped, (bytes - skipped) / PAGE * PAGE, MADV_HUGEPAGE);
#endif
}

void *htlr_arena_take(htlr_arena *arena, int64_t count, size_t size) {
    const bool countable = count >= 0 && (double)count * (double)size < 0x1p60;
    const size_t bytes = countable ? (size_t)count * size : 0;
    char *base = countable ? calloc(1, sizeof(allocation) + ALIGNMENT + bytes) : NULL;
    if (!base) {
        arena->status = HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory: cannot allocate %.4g bytes",
                                  (double)count * (double)size);
        return NULL;
    }
    char *array = base + sizeof(allocation);
    array += distance_to_multiple(array, ALIGNMENT);
    ask_for_huge_pages(array, bytes);

    allocation *entry = allocation_of(array);
    *entry = (allocation){.older = arena->newest, .base = base, .bytes = bytes};
    if (arena->newest)
        arena->newest->newer = entry;
    arena->newest = entry;
    arena->bytes += (int64_t)bytes;
    return array;
}

void *htlr_arena_grow(htlr_arena *arena, void *array, int64_t count, size_t size) {
    if (!array)
        return htlr_arena_take(arena, count, size);
    const size_t bytes = allocation_of(array)->bytes;
    const int64_t room = (int64_t)(bytes / size);
    if (count <= room)
        return array;
    void *larger = htlr_arena_take(arena, count > 2 * room ? count : 2 * room, size);
    if (larger) {
        memcpy(larger, array, bytes);
        htlr_arena_drop(arena, array);
    }
    return larger;
}

void htlr_arena_drop(htlr_arena *arena, void *array) {
    if (!array)
        return;
    allocation *entry = allocation_of(array);
    if (entry->older)
        entry->older->newer = entry->newer;
    if (entry->newer)
        entry->newer->older = entry->older;
    else
        arena->newest = entry->older;
    arena->bytes -= (int64_t)entry->bytes;
    free(entry->base);
}

void htlr_arena_release(htlr_arena *arena) {
    for (allocation *entry = arena->newest; entry;) {
        void *base = entry->base;
        entry = entry->older;
        free(base);
    }
    *arena = (htlr_arena){0};
}
