/* htlr: volume integral operators as hierarchical Tucker low-rank matrices, across MPI ranks.
 * This is the one header that a program includes. */
#ifndef HTLR_HTLR_H
#define HTLR_HTLR_H

#include "htlr/io.h"
#include "htlr/machine.h"
#include "htlr/mesh.h"
#include "htlr/operator.h"
#include "htlr/problem.h"
#include "htlr/solve.h"
#include "htlr/status.h"

#endif
