/* Vectors in files, read and written in an operator's distribution. No rank holds more than its
 * share of a file, and all ranks must see the same file.
 *
 * Axis k of an array is coordinate k of the grid. A flat vector is in C order, and several vectors
 * add a leading axis. On a mesh or on points a vector is flat. The components of a field add a last
 * axis, to a flat one too; in a text table they are the columns. */
#ifndef HTLR_IO_H
#define HTLR_IO_H

#include <mpi.h>
#include <stdint.h>

#include "htlr/operator.h"
#include "htlr/status.h"

/* The shape of an array is a sum of these. With neither, one vector has the grid's shape. */
enum {
    HTLR_ARRAY_FLAT = 1,   /* a vector has one axis */
    HTLR_ARRAY_STACKED = 2 /* there is a leading axis, even for a single vector */
};

typedef struct htlr_input htlr_input;

/* Collective. Opens a NumPy .npy file or a text table, and checks that it holds vectors of this
 * shape: the grid's, or for a mesh, points or targets dim = 1 and their number. It needs no
 * operator, so a wrong file is refused before one is built. */
HTLR_API htlr_status htlr_input_open(MPI_Comm comm, const char *path, int dim, const int64_t *shape,
                                     htlr_input **input);

/* Collective. The same for a field, with rows x columns numbers at each unknown. They add the last
 * two axes, of which one of length 1 is left out. */
HTLR_API htlr_status htlr_input_open_field(MPI_Comm comm, const char *path, int dim,
                                           const int64_t *shape, int rows, int columns,
                                           htlr_input **input);

/* Collective. Opens a table of any number of points, one to a row: (count, dim), or (count,) on a
 * line. `dim` is 1, 2 or 3, or 0 to take the file's. It is read as one field of dim components. */
HTLR_API htlr_status htlr_input_open_points(MPI_Comm comm, const char *path, int dim,
                                            htlr_input **input);

/* Collective. Safe on NULL, and after MPI_Finalize. */
HTLR_API void htlr_input_close(htlr_input *input);

/* Local. What the file holds. */
HTLR_API htlr_scalar htlr_input_scalar(const htlr_input *input);
HTLR_API int64_t htlr_input_vectors(const htlr_input *input);
HTLR_API unsigned htlr_input_array(const htlr_input *input);
HTLR_API int64_t htlr_input_size(const htlr_input *input);   /* the unknowns, or the points */
HTLR_API int htlr_input_components(const htlr_input *input); /* the numbers at each */

/* Collective. Reads all its vectors for an operator on the same ranks. A real file can be read as
 * HTLR_COMPLEX. NaN and infinity are refused. */
HTLR_API htlr_status htlr_input_read(htlr_input *input, const htlr_operator *op, htlr_scalar scalar,
                                     double *values);

/* Collective. The same without an operator: the ranks take `count` unknowns each, in turn, and all
 * of them together. That is the order of points, of their weights, and of vectors on targets. */
HTLR_API htlr_status htlr_input_read_in_turn(htlr_input *input, int64_t count, htlr_scalar scalar,
                                             double *values);

/* Collective. Writes vectors in the format that the extension names: .npy, .csv, .txt, on a grid
 * .vti, or on points .vtu. `array` is their shape. If it fails, an existing file is left whole.
 * They are as the results of products: on the targets, with htlr_operator_rows components. */
HTLR_API htlr_status htlr_write_vectors(const htlr_operator *op, const char *path, unsigned array,
                                        htlr_scalar scalar, int64_t vectors, const double *values);

/* Collective. The same on the unknowns, with from 1 to HTLR_MOST_COMPONENTS components. */
HTLR_API htlr_status htlr_write_fields(const htlr_operator *op, const char *path, unsigned array,
                                       htlr_scalar scalar, int components, int64_t vectors,
                                       const double *values);

/* Collective. The same on the targets, which are the unknowns unless they are separate. */
HTLR_API htlr_status htlr_write_target_fields(const htlr_operator *op, const char *path,
                                              unsigned array, htlr_scalar scalar, int components,
                                              int64_t vectors, const double *values);

/* Collective. Finds out, before the work, whether `path` names one of those formats and can be
 * written. It changes nothing. */
HTLR_API htlr_status htlr_check_writable(MPI_Comm comm, const char *path);

#endif
