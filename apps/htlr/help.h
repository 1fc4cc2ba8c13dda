#ifndef HTLR_COMMAND_HELP_H
#define HTLR_COMMAND_HELP_H

#include "options.h"

/* Both print on standard output. */
void print_overview(void);
void print_help(subcommand command);

#endif
