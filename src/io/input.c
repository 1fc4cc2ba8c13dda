#include "io/input.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/numbers.h"
#include "io/share.h"
#include "io/table/survey.h"
#include "operator/operator.h"
#include "parallel/access.h"
#include "parallel/collective.h"
#include "parallel/communicator.h"

enum { BATCH = 1 << 17 }; /* entries read or sent at a time */

struct htlr_input {
    MPI_Comm comm;
    int rank;
    htlr_contents contents;
    FILE *file; /* on rank 0 */
    char path[];
};

bool htlr_has_extension(const char *path, const char *extension) {
    const char *dot = strrchr(path, '.');
    if (!dot || strlen(dot) != strlen(extension))
        return false;
    for (size_t i = 1; dot[i]; i++)
        if ((dot[i] | 0x20) != extension[i])
            return false;
    return true;
}

static htlr_status refuse_other_formats(const char *start, const char *name) {
    static const struct {
        const char *start, *what;
    } others[] = {{"PK\3\4", "a zip archive, such as .npz or .xlsx"},
                  {"\x1f\x8b", "compressed with gzip"},
                  {"MATLAB 5.0 MAT", "a MAT-file"},
                  {"MATLAB 7.3 MAT", "a MAT-file"},
                  {"\x89HDF", "an HDF5 file"},
                  {"\xd0\xcf\x11\xe0", "an Excel workbook"},
                  {"<?xml", "an XML file"}};
    for (size_t i = 0; i < sizeof others / sizeof *others; i++)
        if (strncmp(start, others[i].start, strlen(others[i].start)) == 0)
            return HTLR_FAIL(HTLR_ERROR_INPUT, "%s is %s; only .npy and plain text are read", name,
                             others[i].what);
    return HTLR_OK;
}

static bool is_complex(const htlr_contents *contents) {
    return contents->npy.kind == 'c' || contents->table.is_complex;
}

htlr_status htlr_contents_survey(FILE *file, int64_t bytes, const char *name,
                                 htlr_contents *contents) {
    char start[16] = "";
    const size_t got = fread(start, 1, sizeof start - 1, file);
    if (ferror(file) || fseek(file, 0, SEEK_SET) != 0)
        return HTLR_FAIL(HTLR_ERROR_INPUT, "cannot read %s: %s", name, strerror(errno));
    if (got == 0)
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s is empty", name);
    HTLR_TRY(refuse_other_formats(start, name));

    contents->is_npy = strncmp(start, HTLR_NPY_MAGIC, strlen(HTLR_NPY_MAGIC)) == 0 ||
                       htlr_has_extension(name, ".npy");
    const bool points = htlr_array_awaits_points(&contents->array);
    HTLR_TRY(contents->is_npy ? htlr_npy_parse(file, bytes, name, &contents->npy)
                              : htlr_table_survey(file, name, &contents->array, &contents->table));
    if (contents->is_npy && !htlr_array_match(&contents->array, &contents->npy.shape))
        return htlr_array_mismatch(name, &contents->array, &contents->npy.shape);
    if (points && is_complex(contents))
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s holds complex numbers; a point is a row of real coordinates", name);
    return HTLR_OK;
}

static htlr_status survey(htlr_input *input) {
    struct stat about;
    if (stat(input->path, &about) == 0 && !S_ISREG(about.st_mode))
        return HTLR_FAIL(HTLR_ERROR_INPUT, "cannot read %s: it is %s", input->path,
                         S_ISDIR(about.st_mode) ? "a folder" : "a pipe or a device, not a file");
    input->file = fopen(input->path, "rbe");
    if (!input->file || fstat(fileno(input->file), &about) != 0)
        return HTLR_FAIL(HTLR_ERROR_INPUT, "cannot read %s: %s", input->path, strerror(errno));
    return htlr_contents_survey(input->file, about.st_size, input->path, &input->contents);
}

static htlr_status shape_field(int dim, const int64_t *shape, int rows, int columns,
                               htlr_file_array *array) {
    HTLR_REQUIRE(shape && dim >= 1 && dim <= 3, "an input needs a shape of 1 to 3 axes");
    HTLR_REQUIRE(rows >= 1 && rows <= HTLR_MOST_COMPONENTS && columns >= 1 &&
                     columns <= HTLR_MOST_COMPONENTS,
                 "a field cannot have %d x %d components; each side is from 1 to %d", rows, columns,
                 HTLR_MOST_COMPONENTS);
    array->grid.axes = dim;
    for (int k = 0; k < dim; k++)
        array->grid.side[k] = htlr_max(shape[k], 0);
    htlr_array_add_components(array, rows, columns);
    HTLR_REQUIRE(htlr_shape_size(&array->grid) >= 1, "a vector needs from 1 to 2^56 entries");
    return HTLR_OK;
}

static htlr_status create(const char *path, const htlr_file_array *array, htlr_input **input) {
    HTLR_REQUIRE(path, "an input needs a path");
    *input = calloc(1, sizeof **input + strlen(path) + 1);
    if (!*input)
        return HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory");
    memcpy((*input)->path, path, strlen(path) + 1);
    (*input)->comm = MPI_COMM_NULL;
    (*input)->contents.array = *array;
    return HTLR_OK;
}

static htlr_status open_on(MPI_Comm comm, htlr_input *input) {
    HTLR_TRY(htlr_comm_duplicate(comm, &input->comm));
    HTLR_TRY(htlr_mpi(MPI_Comm_rank(input->comm, &input->rank)));
    htlr_shape first = input->contents.array.grid;
    htlr_status status = htlr_mpi(MPI_Bcast(&first, sizeof first, MPI_BYTE, 0, input->comm));
    if (status == HTLR_OK && !htlr_shape_equal(&first, &input->contents.array.grid))
        status = HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the ranks ask for different shapes in a file");
    HTLR_TRY(
        htlr_agree(input->comm, status == HTLR_OK && input->rank == 0 ? survey(input) : status));
    return htlr_agree(input->comm, htlr_mpi(MPI_Bcast(&input->contents, sizeof input->contents,
                                                      MPI_BYTE, 0, input->comm)));
}

/* `status` says whether the array could be described. */
static htlr_status open_array(MPI_Comm comm, const char *path, const htlr_file_array *array,
                              htlr_status status, htlr_input **input) {
    if (input)
        *input = NULL;
    HTLR_TRY(htlr_comm_check(comm));
    htlr_input *opened = NULL;
    if (status == HTLR_OK)
        status = input ? create(path, array, &opened)
                       : HTLR_FAIL(HTLR_ERROR_ARGUMENT, "`input` is NULL");
    status = htlr_agree(comm, status);
    if (status == HTLR_OK)
        status = open_on(comm, opened);
    if (status == HTLR_OK)
        *input = opened;
    else
        htlr_input_close(opened);
    return status;
}

htlr_status htlr_input_open(MPI_Comm comm, const char *path, int dim, const int64_t *shape,
                            htlr_input **input) {
    return htlr_input_open_field(comm, path, dim, shape, 1, 1, input);
}

htlr_status htlr_input_open_field(MPI_Comm comm, const char *path, int dim, const int64_t *shape,
                                  int rows, int columns, htlr_input **input) {
    htlr_file_array array = {0};
    const htlr_status status = shape_field(dim, shape, rows, columns, &array);
    return open_array(comm, path, &array, status, input);
}

htlr_status htlr_input_open_points(MPI_Comm comm, const char *path, int dim, htlr_input **input) {
    const htlr_file_array array = htlr_array_for_points(dim);
    const htlr_status status =
        dim >= 0 && dim <= 3
            ? HTLR_OK
            : HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                        "the dimension is %d; it must be 1, 2 or 3, or 0 for the file's", dim);
    return open_array(comm, path, &array, status, input);
}

void htlr_input_close(htlr_input *input) {
    if (!input)
        return;
    if (input->file)
        (void)fclose(input->file);
    htlr_comm_release(&input->comm);
    free(input);
}

htlr_scalar htlr_input_scalar(const htlr_input *input) {
    return input && is_complex(&input->contents) ? HTLR_COMPLEX : HTLR_REAL;
}

int64_t htlr_input_vectors(const htlr_input *input) {
    return input ? input->contents.array.vectors : 0;
}

unsigned htlr_input_array(const htlr_input *input) {
    return input ? input->contents.array.flags : 0;
}

int64_t htlr_input_size(const htlr_input *input) {
    return input ? htlr_shape_size(&input->contents.array.grid) / htlr_input_components(input) : 0;
}

int htlr_input_components(const htlr_input *input) {
    return input ? (int)htlr_array_components(&input->contents.array) : 0;
}

/* ---- .npy: every rank reads its share ---- */

static htlr_status require_finite(const htlr_input *input, const htlr_file_share *share) {
    const htlr_npy *npy = &input->contents.npy;
    for (int64_t i = 0; i < share->count * share->width; i++) {
        if (isfinite(share->values[i]))
            continue;
        htlr_shape index = npy->shape;
        int64_t place = share->first + i / share->width;
        for (int step = 0; step < index.axes; step++) {
            const int k = npy->fortran_order ? step : index.axes - 1 - step;
            index.side[k] = place % npy->shape.side[k];
            place /= npy->shape.side[k];
        }
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s holds %s at index %s; values must be finite",
                         input->path, isnan(share->values[i]) ? "NaN" : "infinity",
                         htlr_shape_format(&index).text);
    }
    return HTLR_OK;
}

static htlr_status read_npy(const htlr_input *input, htlr_file_share *share) {
    const htlr_npy *npy = &input->contents.npy;
    htlr_access access = {0};
    unsigned char *raw =
        htlr_arena_take(&share->arena, htlr_min(BATCH, share->count), (size_t)npy->item_bytes);
    htlr_status status = share->arena.status;
    if (status == HTLR_OK && share->count > 0)
        status = htlr_access_open(input->path, input->path, false, &access);
    for (int64_t done = 0; status == HTLR_OK && done < share->count; done += BATCH) {
        const int64_t count = htlr_min(BATCH, share->count - done);
        status = htlr_access_read(&access, npy->offset + (share->first + done) * npy->item_bytes,
                                  raw, count * npy->item_bytes);
        htlr_npy_decode(npy, raw, count, share->width, share->values + done * share->width);
    }
    HTLR_TRY(htlr_access_close(&access, status));
    return require_finite(input, share);
}

/* ---- Text: rank 0 streams it to the shares, a batch at a time ---- */

typedef struct dealer {
    htlr_file_share *share;
    int64_t done; /* entries of the file */
    int held;
    double *batch;
    htlr_status status;
} dealer;

static void deal_value(void *context, const double value[2]) {
    dealer *d = context;
    const htlr_file_share *share = d->share;
    const int owner = (int)(d->done / share->run);
    double *entry =
        owner ? d->batch + d->held++ * share->width : share->values + d->done * share->width;
    memcpy(entry, value, (size_t)share->width * sizeof *value);
    d->done++;
    if (owner && (d->held == BATCH || d->done % share->run == 0 || d->done == share->total)) {
        const int code =
            MPI_Ssend(d->batch, d->held * share->width, MPI_DOUBLE, owner, 0, share->comm);
        d->status = d->status == HTLR_OK ? htlr_mpi(code) : d->status;
        d->held = 0;
    }
}

static htlr_status read_text(const htlr_input *input, htlr_file_share *share) {
    const int64_t room = htlr_min(BATCH, share->total) * share->width;
    dealer d = {.share = share, .batch = HTLR_TAKE(&share->arena, room, double)};
    HTLR_TRY(htlr_agree(share->comm, share->arena.status));
    if (share->rank == 0) {
        const htlr_status status =
            htlr_table_read(input->file, input->path, &input->contents.table, deal_value, &d);
        while (d.done < share->total) /* after a failure, the others still wait */
            deal_value(&d, (const double[2]){0});
        return status == HTLR_OK ? d.status : status;
    }
    for (int64_t done = 0; done < share->count; done += BATCH)
        HTLR_TRY(htlr_mpi(MPI_Recv(share->values + done * share->width,
                                   (int)htlr_min(BATCH, share->count - done) * share->width,
                                   MPI_DOUBLE, 0, 0, share->comm, MPI_STATUS_IGNORE)));
    return HTLR_OK;
}

static htlr_status check_reading(const htlr_input *input, htlr_held held, int64_t total,
                                 htlr_scalar scalar, const double *values) {
    HTLR_REQUIRE(held.count >= 0, "a rank cannot read %" PRId64 " unknowns", held.count);
    HTLR_REQUIRE(values || !held.count, "the vector is NULL");
    HTLR_REQUIRE(scalar == HTLR_COMPLEX || scalar == htlr_input_scalar(input),
                 "%s can only be read as HTLR_COMPLEX%s", input->path,
                 htlr_input_scalar(input) == HTLR_REAL ? " or HTLR_REAL" : "");
    HTLR_REQUIRE(total == htlr_input_size(input),
                 "%s was opened for %" PRId64 " unknowns, but %s %" PRId64, input->path,
                 htlr_input_size(input), held.unknowns ? "the operator has" : "the ranks take",
                 total);
    return HTLR_OK;
}

/* Collective. `total` is the sum of the ranks' counts. */
static htlr_status read_held(htlr_input *input, htlr_held held, int64_t total, htlr_scalar scalar,
                             double *values) {
    HTLR_TRY(htlr_agree(input->comm, check_reading(input, held, total, scalar, values)));
    const htlr_contents *contents = &input->contents;
    htlr_file_share share;
    htlr_status status = htlr_share_create(
        input->comm, &contents->array,
        contents->npy.fortran_order ? HTLR_ORDER_FORTRAN : HTLR_ORDER_C, scalar, &share);
    if (status == HTLR_OK)
        status = htlr_agree(input->comm,
                            contents->is_npy ? read_npy(input, &share) : read_text(input, &share));
    if (status == HTLR_OK)
        status = htlr_share_deal(&share, held, values);
    htlr_share_release(&share);
    return status;
}

htlr_status htlr_input_read(htlr_input *input, const htlr_operator *op, htlr_scalar scalar,
                            double *values) {
    HTLR_REQUIRE(input, "the input is NULL");
    const htlr_status status = htlr_agree(
        input->comm, op ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator is NULL"));
    if (status != HTLR_OK || !op)
        return status;
    return read_held(input, htlr_held_of(op->unknowns), op->unknowns->global_size, scalar, values);
}

htlr_status htlr_input_read_in_turn(htlr_input *input, int64_t count, htlr_scalar scalar,
                                    double *values) {
    HTLR_REQUIRE(input, "the input is NULL");
    HTLR_TRY(htlr_require_reachable(input->comm));
    int64_t end = 0, total = 0;
    HTLR_TRY(htlr_mpi(MPI_Scan(&count, &end, 1, MPI_INT64_T, MPI_SUM, input->comm)));
    HTLR_TRY(htlr_mpi(MPI_Allreduce(&count, &total, 1, MPI_INT64_T, MPI_SUM, input->comm)));
    return read_held(input, (htlr_held){NULL, end - count, count}, total, scalar, values);
}
