/* Making a set-up: the balance, whether the method can work, and then what it needs. */
#ifndef HTLR_SOLVE_PREPARE_H
#define HTLR_SOLVE_PREPARE_H

#include "solve/setup.h"

/* Collective. Sets up unless that is done. HTLR_ERROR_CONVERGENCE says that the method cannot
 * solve this operator, and leaves a set-up with no preconditioner, to measure residuals with. */
htlr_status htlr_setup_update(htlr_setup *setup, htlr_operator *op, htlr_solve_method method,
                              htlr_preconditioner preconditioner, int restart);

#endif
