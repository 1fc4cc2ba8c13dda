/* Building an operator whose unknowns lie on no grid. */
#ifndef HTLR_OPERATOR_SCATTERED_H
#define HTLR_OPERATOR_SCATTERED_H

#include "operator/operator.h"
#include "operator/problem.h"

/* Collective. Makes the unknowns and the targets. op->grid becomes one over their bounds with about
 * as many cells, for those who only sample the kernel. */
htlr_status htlr_scatter_unknowns(htlr_operator *op, MPI_Comm callers, const htlr_problem *problem);

/* Collective. Builds K on them, within op->memory_bytes. */
htlr_status htlr_build_cloud(htlr_operator *op);

#endif
