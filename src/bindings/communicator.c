#include "bindings/communicator.h"

#include "parallel/collective.h"

/* MPI_COMM_NULL, which the callee refuses, where MPI would abort or gives a null pointer. */
static MPI_Comm from_handle(int handle) {
    if (!htlr_mpi_running())
        return MPI_COMM_NULL;
    MPI_Comm comm = MPI_Comm_f2c((MPI_Fint)handle);
    return comm ? comm : MPI_COMM_NULL;
}

htlr_status htlr_operator_create_fint(int comm, const htlr_problem *problem, htlr_operator **op) {
    return htlr_operator_create(from_handle(comm), problem, op);
}

htlr_status htlr_mesh_create_fint(int comm, int dim, int64_t nodes, const double *coordinates,
                                  int64_t cells, const int *corners, const int64_t *connectivity,
                                  htlr_mesh **mesh) {
    return htlr_mesh_create(from_handle(comm), dim, nodes, coordinates, cells, corners,
                            connectivity, mesh);
}

htlr_status htlr_mesh_create_surface_fint(int comm, int64_t nodes, const double *coordinates,
                                          int64_t cells, const int *corners,
                                          const int64_t *connectivity, htlr_mesh **mesh) {
    return htlr_mesh_create_surface(from_handle(comm), nodes, coordinates, cells, corners,
                                    connectivity, mesh);
}

htlr_status htlr_mesh_read_fint(int comm, const char *path, htlr_mesh **mesh) {
    return htlr_mesh_read(from_handle(comm), path, mesh);
}

htlr_status htlr_input_open_fint(int comm, const char *path, int dim, const int64_t *shape,
                                 htlr_input **input) {
    return htlr_input_open(from_handle(comm), path, dim, shape, input);
}

htlr_status htlr_input_open_field_fint(int comm, const char *path, int dim, const int64_t *shape,
                                       int rows, int columns, htlr_input **input) {
    return htlr_input_open_field(from_handle(comm), path, dim, shape, rows, columns, input);
}

htlr_status htlr_input_open_points_fint(int comm, const char *path, int dim, htlr_input **input) {
    return htlr_input_open_points(from_handle(comm), path, dim, input);
}

htlr_status htlr_check_writable_fint(int comm, const char *path) {
    return htlr_check_writable(from_handle(comm), path);
}

htlr_status htlr_machine_create_fint(int comm, int threads, htlr_machine **machine) {
    return htlr_machine_create(from_handle(comm), threads, machine);
}
