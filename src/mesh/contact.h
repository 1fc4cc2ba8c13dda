/* Two simplices A and B that share c vertices, and so a face F. Their product is a union of cones,
 * each from F to a pair of faces A' and B' that share none. The mean of k over one is that of
 *
 *     k((1 - t) s + t x, (1 - t) s + t y)
 *
 * for s in F, x in A' and y in B', with the density t^m (1 - t)^(c - 1) on 0 < t < 1, where m is
 * dim A + dim B - c. All of the singularity is then in t. The rules in t and in s are chosen by
 * trying the kernel on one ray. */
#ifndef HTLR_MESH_CONTACT_H
#define HTLR_MESH_CONTACT_H

#include "kernel/kernel.h"
#include "mesh/cell.h"
#include "mesh/rules.h"

enum { HTLR_RAY_RULES = 12 };

/* One thread's rules. Starts zeroed; each is made when it is first needed. */
typedef struct htlr_rule_book {
    htlr_simplex_rule simplices[4][HTLR_SIMPLEX_RULES];
    htlr_jacobi_rule rays[6][4][HTLR_RAY_RULES]; /* [m][c - 1] */
} htlr_rule_book;

const htlr_simplex_rule *htlr_simplex_rule_of(htlr_rule_book *book, int dim, int level);

/* Coordinate k of point i is x[k * rule->count + i]. */
void htlr_place_rule(const htlr_simplex_rule *rule, const htlr_simplex *simplex, double *x);

typedef struct htlr_contact {
    htlr_simplex face; /* F; for an invariant kernel just the origin, as s does not matter */
    const htlr_simplex_rule *across;
    htlr_jacobi_rule ray;
} htlr_contact;

/* The shared vertices are the last c of both. With an invariant kernel one of them is the origin.
 * Fails with HTLR_ERROR_ACCURACY if the kernel is not integrable there, or is rough. */
htlr_status htlr_make_contact(const htlr_kernel *kernel, htlr_rule_book *book, double precision,
                              const htlr_simplex pair[2], int c, htlr_contact *contact);

#endif
