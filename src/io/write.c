/* Vectors as .npy, as text, and as VTK's image data. */
#include <inttypes.h>
#include <string.h>

#include "base/decimal.h"
#include "base/numbers.h"
#include "io/input.h"
#include "io/output.h"
#include "io/share.h"
#include "io/vtu.h"
#include "operator/operator.h"
#include "parallel/collective.h"
#include "parallel/communicator.h"
#include "parallel/consensus.h"

typedef enum file_format { NPY, CSV, TXT, VTI, VTU, FORMATS } file_format;

/* Collective. */
static htlr_status find_format(MPI_Comm comm, const char *path, file_format *format) {
    static const char *const extensions[FORMATS] = {".npy", ".csv", ".txt", ".vti", ".vtu"};
    htlr_status status = HTLR_OK;
    for (*format = NPY; path && *format < FORMATS; ++*format)
        if (htlr_has_extension(path, extensions[*format]))
            break;
    if (!path || *format == FORMATS)
        status = HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                           "cannot tell a format from the name '%s': it must end in .npy, .csv, "
                           ".txt, .vti (on a grid) or .vtu (on a mesh or points)",
                           path ? path : "");
    return htlr_consent(comm, status, 1, &(htlr_argument){"the format of the output", *format});
}

static void write_npy(htlr_output *output, const htlr_file_share *share) {
    char header[HTLR_NPY_HEADER_ROOM];
    const htlr_shape shape = htlr_array_shape(&share->array);
    htlr_output_append_once(output, header, htlr_npy_header(&shape, share->width, header));
    htlr_output_append(output, share->values,
                       share->count * share->width * (int64_t)sizeof(double));
}

/* Seventeen digits give back every double. */
static htlr_status write_text(htlr_output *output, htlr_file_share *share, char separator) {
    const size_t widest = (size_t)share->width * sizeof "-1.2345678901234567e-123" + 1;
    char *text = htlr_arena_take(&share->arena, share->count + 1, widest);
    HTLR_TRY(htlr_agree(share->comm, share->arena.status));
    const int64_t columns = htlr_array_columns(&share->array);
    int64_t length = 0;
    for (int64_t i = 0; i < share->count; i++) {
        const double *value = share->values + i * share->width;
        length += share->width == 1
                      ? htlr_snprintf(text + length, widest, "%.17g", value[0])
                      : htlr_snprintf(text + length, widest, "%.17g%+.17gj", value[0], value[1]);
        /* A first row 0,1,2 would be refused on reading, as it could be a header. */
        if (share->first + i == 0 && (share->array.vectors > 1 || share->array.component_axes) &&
            strcmp(text, "0") == 0)
            length += htlr_snprintf(text + length, widest, ".0");
        text[length++] = (char)((share->first + i + 1) % columns ? separator : '\n');
    }
    htlr_output_append(output, text, length);
    return HTLR_OK;
}

static int64_t array_bytes(const htlr_file_share *share, const htlr_vtk_layout *layout) {
    return htlr_shape_size(&share->array.grid) / layout->components * layout->padded *
           layout->width * (int64_t)sizeof(double);
}

static void write_vti_head(htlr_output *output, const htlr_file_share *share, const htlr_grid *grid,
                           const htlr_vtk_layout *layout) {
    int64_t cells[3] = {0};
    double origin[3] = {0}, step[3] = {1, 1, 1};
    for (int k = 0; k < grid->dim; k++) {
        const int axis = htlr_grid_first_axis(grid) + k;
        cells[k] = grid->cells[axis];
        origin[k] = grid->origin[axis];
        step[k] = grid->step[axis];
    }
    char extent[80];
    (void)snprintf(extent, sizeof extent, "0 %" PRId64 " 0 %" PRId64 " 0 %" PRId64, cells[0],
                   cells[1], cells[2]);
    htlr_output_print(
        output,
        "<?xml version=\"1.0\"?>\n"
        "<VTKFile type=\"ImageData\" version=\"1.0\" byte_order=\"%s\" header_type=\"UInt64\">\n"
        "<ImageData WholeExtent=\"%s\" Origin=\"%.17g %.17g %.17g\" Spacing=\"%.17g %.17g "
        "%.17g\">\n"
        "<Piece Extent=\"%s\">\n<CellData %s=\"values%s\">\n",
        __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? "BigEndian" : "LittleEndian", extent, origin[0],
        origin[1], origin[2], step[0], step[1], step[2], extent,
        layout->padded == 3   ? "Vectors"
        : layout->padded == 9 ? "Tensors"
                              : "Scalars",
        htlr_vtk_name_array(layout, share->array.vectors, 0).text);
    char components[32] = "";
    if (layout->padded > 1)
        (void)snprintf(components, sizeof components, " NumberOfComponents=\"%d\"",
                       (int)layout->padded);
    for (int64_t array = 0; array < share->array.vectors * layout->arrays; array++)
        htlr_output_print(output,
                          "<DataArray type=\"Float64\" Name=\"values%s\"%s format=\"appended\" "
                          "offset=\"%" PRId64 "\"/>\n",
                          htlr_vtk_name_array(layout, share->array.vectors, array).text,
                          layout->width == 1 ? components
                                             : " NumberOfComponents=\"2\" ComponentName0=\"real\" "
                                               "ComponentName1=\"imaginary\"",
                          array * ((int64_t)sizeof(int64_t) + array_bytes(share, layout)));
    htlr_output_print(output,
                      "</CellData>\n</Piece>\n</ImageData>\n<AppendedData encoding=\"raw\">\n_");
}

/* Writes `count` entries of a field's part, from its entry `first` on. */
static void write_vti_part(htlr_output *output, const htlr_vtk_layout *layout, int64_t start,
                           int64_t first, int64_t count, const double *values) {
    enum { BATCH = 1 << 14 };
    double batch[BATCH + 1];
    int64_t place = first / layout->components * layout->padded + first % layout->components,
            held = 0;
    for (int64_t i = 0; i < count; i++) {
        batch[held++] = values[i * layout->arrays];
        if (layout->padded > layout->components && (first + i + 1) % layout->components == 0)
            batch[held++] = 0;
        if (held < BATCH && i + 1 < count)
            continue;
        htlr_output_write(output, start + place * (int64_t)sizeof *batch, batch,
                          held * (int64_t)sizeof *batch);
        place += held;
        held = 0;
    }
}

/* Each array is one block: its length in bytes, then its values. */
static void write_vti(htlr_output *output, const htlr_file_share *share, const htlr_grid *grid) {
    const htlr_vtk_layout layout =
        htlr_vtk_lay_out((int)htlr_array_components(&share->array), share->width);
    const int64_t size = htlr_shape_size(&share->array.grid),
                  entry = share->width * (int64_t)sizeof(double);
    const int64_t bytes = array_bytes(share, &layout), prefix = sizeof bytes,
                  block_bytes = prefix + bytes;
    write_vti_head(output, share, grid, &layout);
    for (int64_t done = 0; done < share->count;) {
        const int64_t first = (share->first + done) % size, vector = (share->first + done) / size;
        const int64_t count = htlr_min(size - first, share->count - done);
        const double *values = share->values + done * share->width;
        for (int part = 0; part < layout.arrays; part++) {
            const int64_t block = output->end + (vector * layout.arrays + part) * block_bytes;
            if (first == 0)
                htlr_output_write(output, block, &bytes, prefix);
            if (layout.components == 1)
                htlr_output_write(output, block + prefix + first * entry, values, count * entry);
            else
                write_vti_part(output, &layout, block + prefix, first, count, values + part);
        }
        done += count;
    }
    output->end += share->array.vectors * layout.arrays * block_bytes;
    htlr_output_print(output, "\n</AppendedData>\n</VTKFile>\n");
}

static htlr_status write_share(htlr_file_share *share, const char *path, file_format format,
                               const htlr_grid *grid) {
    htlr_output output;
    htlr_status status = HTLR_OK;
    HTLR_TRY(htlr_output_open(share->comm, path, &output));
    if (format == NPY)
        write_npy(&output, share);
    else if (format == VTI)
        write_vti(&output, share, grid);
    else
        status = write_text(&output, share, format == CSV ? ',' : ' ');
    return htlr_output_close(&output, status);
}

static htlr_status check_writing(const htlr_operator *op, const char *path, file_format format,
                                 const htlr_file_array *array, htlr_scalar scalar, int components,
                                 bool lacks_values) {
    const htlr_shape shape = htlr_array_shape(array);
    if (format == VTU && !op->scattered)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "%s: a .vtu file needs points; a mesh's is written by htlr_mesh_write_vtu",
                         path);
    if (format == VTI && (op->scattered || op->unknowns->axes != op->grid.dim))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "%s: a .vti file needs a grid; use .vtu", path);
    HTLR_REQUIRE(components >= 1 && components <= HTLR_MOST_COMPONENTS,
                 "cannot write %d components; give from 1 to %d", components, HTLR_MOST_COMPONENTS);
    if (array->vectors < 1 || htlr_shape_size(&shape) < 0)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "cannot write %" PRId64 " vectors", array->vectors);
    if (array->flags > (HTLR_ARRAY_FLAT | HTLR_ARRAY_STACKED))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "%u is not a sum of HTLR_ARRAY flags", array->flags);
    if (scalar != HTLR_REAL && scalar != HTLR_COMPLEX)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the scalar type is neither real nor complex");
    if (lacks_values)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the vector is NULL");
    return HTLR_OK;
}

static htlr_shape vector_shape(const htlr_unknowns *unknowns) {
    htlr_shape shape = {.axes = unknowns->axes};
    for (int k = 0; k < unknowns->axes; k++)
        shape.side[k] = unknowns->shape[k];
    return shape;
}

static htlr_status write_side(const htlr_operator *op, bool on_targets, const char *path,
                              unsigned array, htlr_scalar scalar, int components, int64_t vectors,
                              const double *values) {
    if (!op)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator is NULL");
    MPI_Comm comm = op->placement.comm;
    const htlr_grid *grid = &op->grid;
    const htlr_unknowns *unknowns = htlr_operator_side(op, HTLR_FORWARD, on_targets);
    htlr_file_array form = {vector_shape(unknowns), vectors, array, 0};
    htlr_array_add_components(&form, components, 1);
    file_format format = NPY;
    HTLR_TRY(find_format(comm, path, &format));
    HTLR_TRY(htlr_agree(comm, check_writing(op, path, format, &form, scalar, components,
                                            !values && unknowns->local_size)));
    if (format == VTU)
        return htlr_write_points_vtu(
            comm, unknowns, path,
            &(htlr_vtu_values){"values", scalar, components, vectors, values});
    if (format == VTI)
        form.flags = 0;

    htlr_file_share share;
    htlr_status status = htlr_share_create(
        comm, &form, format == VTI ? HTLR_ORDER_VTK : HTLR_ORDER_C, scalar, &share);
    if (status == HTLR_OK)
        status = htlr_share_collect(&share, htlr_held_of(unknowns), values);
    if (status == HTLR_OK)
        status = write_share(&share, path, format, grid);
    htlr_share_release(&share);
    return status;
}

htlr_status htlr_write_vectors(const htlr_operator *op, const char *path, unsigned array,
                               htlr_scalar scalar, int64_t vectors, const double *values) {
    return write_side(op, true, path, array, scalar, htlr_operator_rows(op), vectors, values);
}

htlr_status htlr_write_fields(const htlr_operator *op, const char *path, unsigned array,
                              htlr_scalar scalar, int components, int64_t vectors,
                              const double *values) {
    return write_side(op, false, path, array, scalar, components, vectors, values);
}

htlr_status htlr_write_target_fields(const htlr_operator *op, const char *path, unsigned array,
                                     htlr_scalar scalar, int components, int64_t vectors,
                                     const double *values) {
    return write_side(op, true, path, array, scalar, components, vectors, values);
}

htlr_status htlr_check_writable(MPI_Comm comm, const char *path) {
    HTLR_TRY(htlr_comm_check(comm));
    file_format format = NPY;
    HTLR_TRY(find_format(comm, path, &format));
    return htlr_output_probe(comm, path);
}
