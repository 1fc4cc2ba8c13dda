/* Where the time of a product goes. */
#ifndef HTLR_LEVEL_STOPWATCH_H
#define HTLR_LEVEL_STOPWATCH_H

#include <omp.h>

/* In the order of the public htlr_phase. */
typedef enum htlr_lap {
    HTLR_CONTRACTING,
    HTLR_APPLYING_NEAR,
    HTLR_APPLYING_FAR,
    HTLR_WAITING,
    HTLR_EXPANDING,
    HTLR_LAPS
} htlr_lap;

typedef struct htlr_stopwatch {
    double last, seconds[HTLR_LAPS];
} htlr_stopwatch;

/* Counts the time since the last call for `lap`. Of a team, one thread has the watch; the others,
 * like a product that is not timed, pass NULL. */
static inline void htlr_count_time(htlr_stopwatch *watch, htlr_lap lap) {
    if (!watch)
        return;
    const double now = omp_get_wtime();
    watch->seconds[lap] += now - watch->last;
    watch->last = now;
}

#endif
