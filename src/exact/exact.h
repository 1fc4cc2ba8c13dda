/* Entries of the exact matrix, from the kernel itself. */
#ifndef HTLR_EXACT_EXACT_H
#define HTLR_EXACT_EXACT_H

#include "exact/directory.h"
#include "exact/near.h"

/* Local, and safe in threads. values[i], of `reals` doubles, is the entry in the row rows[i] and
 * the column columns[i * stride]. Where the two are one unknown, it is the row's diagonal. Rows
 * and columns are htlr_site_terms sites each.
 *
 * On a mesh under `cell` or `galerkin`, entries between nearby cells are looked up, not integrated
 * again. So once the sites are on the rank that will use them, pass them all to the collective
 * htlr_exact_fetch_near, which is free on other operators. Sites may be copied after that. */
htlr_status htlr_exact_entries(const htlr_operator *op, int64_t count, const htlr_site *rows,
                               const htlr_site *columns, int stride, int reals, double *values);

#endif
