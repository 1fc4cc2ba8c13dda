/* The functions that take a communicator, for languages that hold it as a Fortran handle. They are
 * exported for the Fortran module and the Python package, and are otherwise like their namesakes.
 */
#ifndef HTLR_BINDINGS_COMMUNICATOR_H
#define HTLR_BINDINGS_COMMUNICATOR_H

#include "htlr/io.h"
#include "htlr/machine.h"
#include "htlr/mesh.h"
#include "htlr/operator.h"

HTLR_API htlr_status htlr_operator_create_fint(int comm, const htlr_problem *problem,
                                               htlr_operator **op);

HTLR_API htlr_status htlr_mesh_create_fint(int comm, int dim, int64_t nodes,
                                           const double *coordinates, int64_t cells,
                                           const int *corners, const int64_t *connectivity,
                                           htlr_mesh **mesh);

HTLR_API htlr_status htlr_mesh_create_surface_fint(int comm, int64_t nodes,
                                                   const double *coordinates, int64_t cells,
                                                   const int *corners, const int64_t *connectivity,
                                                   htlr_mesh **mesh);

HTLR_API htlr_status htlr_mesh_read_fint(int comm, const char *path, htlr_mesh **mesh);

HTLR_API htlr_status htlr_input_open_fint(int comm, const char *path, int dim, const int64_t *shape,
                                          htlr_input **input);

HTLR_API htlr_status htlr_input_open_field_fint(int comm, const char *path, int dim,
                                                const int64_t *shape, int rows, int columns,
                                                htlr_input **input);

HTLR_API htlr_status htlr_input_open_points_fint(int comm, const char *path, int dim,
                                                 htlr_input **input);

HTLR_API htlr_status htlr_check_writable_fint(int comm, const char *path);

HTLR_API htlr_status htlr_machine_create_fint(int comm, int threads, htlr_machine **machine);

#endif
