/* Gmsh meshes, from a file that is already open. */
#ifndef HTLR_IO_GMSH_H
#define HTLR_IO_GMSH_H

#include <stdio.h>

#include "htlr/mesh.h"

/* Collective. Only rank 0 uses `file`, which stands at its start. `name` is for messages, and
 * `batch` is the most nodes or elements dealt out at a time. */
htlr_status htlr_gmsh_read(MPI_Comm comm, FILE *file, const char *name, int64_t batch,
                           htlr_mesh **mesh);

#endif
