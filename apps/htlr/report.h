/* What a run found, printed by rank 0: as aligned lines, or as one JSON object with the same keys.
 * All ranks may make these calls. */
#ifndef HTLR_COMMAND_REPORT_H
#define HTLR_COMMAND_REPORT_H

#include "options.h"

void report_begin(const options *opts);

/* For a person, a key that holds "bytes" gets a unit. JSON has null for what is not finite. */
void report_number(const char *key, double value);
void report_text(const char *key, const char *value);
void report_truth(const char *key, bool value);

/* A list of rows, each with keys of its own. For a person, a row is a line. */
void report_rows_begin(const char *key);
void report_row(void);
void report_rows_end(void);

/* Keys that belong together: in JSON an object, and for a person one line. */
void report_group_begin(const char *key);
void report_group_end(void);

/* Fails on rank 0 if standard output could not take it. */
htlr_status report_end(void);

#endif
