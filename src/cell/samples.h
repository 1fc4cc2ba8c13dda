/* The cells on which a rule is chosen. They depend on the grid alone.
 *
 * A few are integrated by shells of rising order, until two orders agree. Where they do not, or a
 * scan finds what both missed, the cell is rough. Many more, the survey, are only looked at. */
#ifndef HTLR_CELL_SAMPLES_H
#define HTLR_CELL_SAMPLES_H

#include "cell/rule.h"

enum { HTLR_MAX_SAMPLES = 12, HTLR_MOST_SURVEY = 4096, HTLR_SHELL_STEPS = 9 };

typedef struct htlr_sample_cell {
    double centre[3];
    htlr_shell_sum sum;
    htlr_integral integral;
    double changes[HTLR_SHELL_STEPS]; /* from the order before */
    enum { UNSETTLED, SMOOTH, ROUGH } state;
} htlr_sample_cell;

typedef struct htlr_sample_cells {
    int count;
    htlr_sample_cell at[HTLR_MAX_SAMPLES];
    int surveyed;
    double centres[3 * HTLR_MOST_SURVEY]; /* of the survey */
} htlr_sample_cells;

/* Leaves the rule's shells at the order that the smooth samples need. `cells` starts zeroed. */
htlr_status htlr_integrate_samples(htlr_cell_rule *rule, htlr_sample_cells *cells);

int htlr_count_samples(const htlr_sample_cells *cells, unsigned state);

/* The kernel values that the shells take in a cell. */
int64_t htlr_shell_cost(const htlr_cell_rule *rule, const htlr_sample_cells *cells);

/* By how much a rule may miss a smooth sample. */
double htlr_sample_slack(const htlr_cell_rule *rule, const htlr_integral *integral);

/* Roughly the size of a cell's integral, from one value. */
htlr_status htlr_look_inside(htlr_cell_rule *rule, const double *centre, double *size);

#endif
