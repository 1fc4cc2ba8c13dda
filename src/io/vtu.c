/* A mesh and its cell values as VTK's XML unstructured grid: one piece, with raw arrays appended.
 * Each rank adds its own nodes, so those that ranks share appear once for each. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "io/output.h"
#include "mesh/mesh.h"
#include "parallel/collective.h"

enum { VTK_TRIANGLE = 5, VTK_QUAD = 9, VTK_TETRA = 10, VTK_HEXAHEDRON = 12 };

/* Of nodes and of references to them. */
typedef struct counts {
    int64_t nodes, references;
} counts;

/* This rank's part of the arrays that describe the mesh. */
typedef struct geometry {
    counts own, before, total;
    double *points;
    int64_t *connectivity, *ends;
    uint8_t *types;
} geometry;

/* Which corner stands in place `c` once the orientation is reversed. */
static int mirrored(int corners, int c) {
    if (corners == HTLR_MAX_CORNERS)
        return c ^ 4;
    return c ? corners - c : 0;
}

/* Cells are turned to positive orientation, or VTK would integrate them with a negative sign. */
static void lay_out(const htlr_mesh_cells *cells, geometry *g) {
    for (int64_t n = 0; n < cells->nodes; n++)
        memcpy(g->points + 3 * n, cells->coordinates + n * cells->dim,
               (size_t)cells->dim * sizeof(double));
    for (int64_t i = 0; i < cells->count; i++) {
        htlr_mesh_cell cell;
        htlr_mesh_cell_get(cells, i, &cell);
        const bool reversed = htlr_mesh_cell_signed_volume(&cell, NULL) < 0;
        const int64_t *nodes = cells->connectivity + cells->start[i];
        for (int c = 0; c < cell.corners; c++)
            g->connectivity[cells->start[i] + c] =
                g->before.nodes + nodes[reversed ? mirrored(cell.corners, c) : c];
        g->ends[i] = g->before.references + cells->start[i + 1];
        if (cell.dim == 2)
            g->types[i] = cell.corners == 3 ? VTK_TRIANGLE : VTK_QUAD;
        else
            g->types[i] = cell.corners == 4 ? VTK_TETRA : VTK_HEXAHEDRON;
    }
}

static htlr_status make_geometry(const htlr_mesh *mesh, htlr_arena *arena, geometry *g) {
    const htlr_mesh_cells *cells = &mesh->cells;
    g->own = (counts){cells->nodes, cells->start[cells->count]};
    HTLR_TRY(htlr_mpi(MPI_Scan(&g->own, &g->before, 2, MPI_INT64_T, MPI_SUM, mesh->comm)));
    HTLR_TRY(htlr_mpi(MPI_Allreduce(&g->own, &g->total, 2, MPI_INT64_T, MPI_SUM, mesh->comm)));
    g->before.nodes -= g->own.nodes;
    g->before.references -= g->own.references;
    g->points = HTLR_TAKE(arena, 3 * cells->nodes, double);
    g->connectivity = HTLR_TAKE(arena, g->own.references, int64_t);
    g->ends = HTLR_TAKE(arena, cells->count, int64_t);
    g->types = HTLR_TAKE(arena, cells->count, uint8_t);
    HTLR_TRY(htlr_agree(mesh->comm, arena->status));
    lay_out(cells, g);
    return HTLR_OK;
}

/* The header, which lists the arrays in the order in which they are then appended. */
typedef struct listing {
    htlr_output *output;
    int64_t offset;
} listing;

static void list_array(listing *list, const char *type, const char *name, const char *suffix,
                       int components, int64_t bytes) {
    htlr_output_print(list->output, "<DataArray type=\"%s\" Name=\"", type);
    htlr_output_print_xml(list->output, name);
    htlr_output_print(
        list->output,
        "%s\" NumberOfComponents=\"%d\" %sformat=\"appended\" offset=\"%" PRId64 "\"/>\n", suffix,
        components, components == 2 ? "ComponentName0=\"real\" ComponentName1=\"imaginary\" " : "",
        list->offset);
    list->offset += (int64_t)sizeof(uint64_t) + bytes;
}

static void append_array(htlr_output *output, const void *data, int64_t bytes, int64_t all_bytes) {
    htlr_output_append_once(output, &all_bytes, sizeof all_bytes);
    htlr_output_append(output, data, bytes);
}

typedef struct cell_values {
    const char *name;
    int components;
    int64_t vectors;
    const double *values;
} cell_values;

static void write_header(htlr_output *output, const htlr_mesh *mesh, const geometry *g,
                         const cell_values *data) {
    const int64_t cells = mesh->global_size;
    listing list = {.output = output};
    htlr_output_print(output,
                      "<?xml version=\"1.0\"?>\n<VTKFile type=\"UnstructuredGrid\" version=\"1.0\" "
                      "byte_order=\"%s\" header_type=\"UInt64\">\n<UnstructuredGrid>\n"
                      "<Piece NumberOfPoints=\"%" PRId64 "\" NumberOfCells=\"%" PRId64
                      "\">\n<Points>\n",
                      __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? "BigEndian" : "LittleEndian",
                      g->total.nodes, cells);
    list_array(&list, "Float64", "points", "", 3, 24 * g->total.nodes);
    htlr_output_print(output, "</Points>\n<Cells>\n");
    list_array(&list, "Int64", "connectivity", "", 1, 8 * g->total.references);
    list_array(&list, "Int64", "offsets", "", 1, 8 * cells);
    list_array(&list, "UInt8", "types", "", 1, cells);
    htlr_output_print(output, "</Cells>\n<CellData Scalars=\"");
    htlr_output_print_xml(output, data->name);
    htlr_output_print(output, "%s\">\n", data->vectors > 1 ? "_0" : "");
    for (int64_t v = 0; v < data->vectors; v++) {
        char suffix[32] = "";
        if (data->vectors > 1)
            (void)snprintf(suffix, sizeof suffix, "_%" PRId64, v);
        list_array(&list, "Float64", data->name, suffix, data->components,
                   8 * cells * data->components);
    }
    htlr_output_print(output, "</CellData>\n</Piece>\n</UnstructuredGrid>\n"
                              "<AppendedData encoding=\"raw\">\n_");
}

static htlr_status write_file(const htlr_mesh *mesh, const char *path, const geometry *g,
                              const cell_values *data) {
    const int64_t own = mesh->cells.count, all = mesh->global_size;
    htlr_output output;
    HTLR_TRY(htlr_output_open(mesh->comm, path, &output));
    write_header(&output, mesh, g, data);
    append_array(&output, g->points, 24 * g->own.nodes, 24 * g->total.nodes);
    append_array(&output, g->connectivity, 8 * g->own.references, 8 * g->total.references);
    append_array(&output, g->ends, 8 * own, 8 * all);
    append_array(&output, g->types, own, all);
    for (int64_t v = 0; v < data->vectors; v++)
        append_array(&output, own ? data->values + v * own * data->components : NULL,
                     8 * own * data->components, 8 * all * data->components);
    htlr_output_print(&output, "\n</AppendedData>\n</VTKFile>\n");
    return htlr_output_close(&output, HTLR_OK);
}

static htlr_status check_arguments(const htlr_mesh *mesh, const char *path, htlr_scalar scalar,
                                   const cell_values *data) {
    if (!path || !data->name || !data->name[0])
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "a .vtu file needs a path, and a name for its values");
    if ((scalar != HTLR_REAL && scalar != HTLR_COMPLEX) || data->vectors < 0)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "impossible scalar type or number of vectors");
    if (!data->values && data->vectors && mesh->cells.count)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the values for %s are NULL", path);
    return HTLR_OK;
}

/* The layout of the file follows from these, so the ranks must not differ in them. */
static htlr_status check_agreement(MPI_Comm comm, const cell_values *data) {
    double least[6] = {data->components, (double)data->vectors, 0};
    for (const char *letter = data->name; *letter; letter++)
        least[2] = fmod(least[2] * 257 + (unsigned char)*letter, 0x1p40 - 87);
    for (int i = 0; i < 3; i++)
        least[i + 3] = -least[i];
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, least, 6, MPI_MIN));
    if (least[0] != -least[3] || least[1] != -least[4] || least[2] != -least[5])
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the ranks disagree on the name, type or number of the vectors to write");
    return HTLR_OK;
}

htlr_status htlr_mesh_write_vtu(const htlr_mesh *mesh, const char *path, const char *name,
                                htlr_scalar scalar, int64_t vectors, const double *values) {
    const cell_values data = {name, scalar == HTLR_COMPLEX ? 2 : 1, vectors, values};
    if (!mesh || !htlr_mpi_running())
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, mesh ? "MPI has been finalised" : "the mesh is NULL");
    HTLR_TRY(htlr_agree(mesh->comm, check_arguments(mesh, path, scalar, &data)));
    HTLR_TRY(check_agreement(mesh->comm, &data));

    htlr_arena arena = {0};
    geometry g = {0};
    htlr_status status = make_geometry(mesh, &arena, &g);
    if (status == HTLR_OK)
        status = write_file(mesh, path, &g, &data);
    htlr_arena_release(&arena);
    return status;
}
