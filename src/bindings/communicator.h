/* The functions that take a communicator, for languages that hold it as a Fortran handle. They are
 * exported for the Fortran module and the Python package, and are otherwise like their namesakes.
 */
#ifndef HTLR_BINDINGS_COMMUNICATOR_H
#define HTLR_BINDINGS_COMMUNICATOR_H

#include "htlr/mesh.h"
#include "htlr/operator.h"

HTLR_API htlr_status htlr_operator_create_fint(int comm, const htlr_problem *problem,
                                               htlr_operator **op);

HTLR_API htlr_status htlr_mesh_create_fint(int comm, int dim, int64_t nodes,
                                           const double *coordinates, int64_t cells,
                                           const int *corners, const int64_t *connectivity,
                                           htlr_mesh **mesh);

HTLR_API htlr_status htlr_mesh_read_fint(int comm, const char *path, htlr_mesh **mesh);

#endif
