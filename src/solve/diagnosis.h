/* What the user is told of a solve. Its `growth` is |A| |u| / |f|. */
#ifndef HTLR_SOLVE_DIAGNOSIS_H
#define HTLR_SOLVE_DIAGNOSIS_H

#include "solve/solver.h"

/* Local. HTLR_OK if the iteration ended in a solution; otherwise why not, and what to try. */
htlr_status htlr_diagnose(const htlr_solver *solver, const htlr_krylov *krylov, double growth);

/* Collective. A small residual with K can be a large one with the exact matrix, by up to K's
 * tolerance times the growth. Where that is much, some rows of it are measured, for the
 * solver's warning. */
htlr_status htlr_look_at_exact_residual(htlr_solver *solver, int reals, const double *f,
                                        const double *u, double growth);

#endif
