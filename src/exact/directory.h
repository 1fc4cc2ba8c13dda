/* Finding unknowns by their global indices. Each rank keeps a directory of one block of the
 * indices, so an enquiry goes to the directory, on to the holder, and back to the asker. */
#ifndef HTLR_EXACT_DIRECTORY_H
#define HTLR_EXACT_DIRECTORY_H

#include "exact/sites.h"

/* Collective. Completes sites that htlr_address_sites has started. */
htlr_status htlr_exact_fetch_sites(htlr_operator *op, int64_t count, htlr_site *sites);

#endif
