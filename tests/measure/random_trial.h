/* A kernel, a grid, a box and a tolerance, all drawn from a seed. */
#ifndef HTLR_TESTS_RANDOM_TRIAL_H
#define HTLR_TESTS_RANDOM_TRIAL_H

#include "measure/reference.h"

typedef struct random_trial {
    trial trial;
    factors factors;
    bool no_diagonal; /* the kernel has no integral, or that would take too long */
    char name[64];    /* of a built-in kernel */
    char text[400];   /* all of it, for a reader */
} random_trial;

/* A formula has no context, so each trial replaces the last. With `stored` the grid is as small as
 * a general kernel's. A `periodic` one has such axes, and a kernel whose images can be summed. */
const random_trial *draw_trial(uint64_t seed, bool stored, bool periodic);

#endif
