/* A mesh or points, with their values, as VTK's XML unstructured grid: one piece, with raw arrays
 * appended. Each rank adds its own nodes, so those that ranks share appear once for each. */
#include "io/vtu.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "io/output.h"
#include "mesh/mesh.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

enum { VTK_VERTEX = 1, VTK_TRIANGLE = 5, VTK_QUAD = 9, VTK_TETRA = 10, VTK_HEXAHEDRON = 12 };

htlr_vtk_layout htlr_vtk_lay_out(int components, int reals) {
    const int arrays = components > 1 ? reals : 1;
    return (htlr_vtk_layout){components, components == 2 ? 3 : components, arrays, reals / arrays};
}

htlr_vtk_suffix htlr_vtk_name_array(const htlr_vtk_layout *layout, int64_t vectors, int64_t array) {
    htlr_vtk_suffix suffix;
    char number[24] = "";
    if (vectors > 1)
        (void)snprintf(number, sizeof number, "_%" PRId64, array / layout->arrays);
    (void)snprintf(suffix.text, sizeof suffix.text, "%s%s", number,
                   layout->arrays == 1 ? ""
                   : array % 2         ? "_imaginary"
                                       : "_real");
    return suffix;
}

/* Of nodes, of references to them, and of cells. */
typedef struct counts {
    int64_t nodes, references, cells;
} counts;

/* This rank's part of the arrays that describe the cells. The caller sets the first three. */
typedef struct geometry {
    MPI_Comm comm;
    const char *section; /* PointData or CellData: where the values go */
    counts own, before, total;
    htlr_arena arena;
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
        if (htlr_mesh_cell_dim(&cell) == 2)
            g->types[i] = cell.corners == 3 ? VTK_TRIANGLE : VTK_QUAD;
        else
            g->types[i] = cell.corners == 4 ? VTK_TETRA : VTK_HEXAHEDRON;
    }
}

static void lay_out_points(const htlr_unknowns *unknowns, geometry *g) {
    for (int64_t i = 0; i < g->own.cells; i++) {
        unknowns->points(unknowns, i, 1, g->points + 3 * i);
        g->connectivity[i] = g->before.nodes + i;
        g->ends[i] = g->connectivity[i] + 1;
        g->types[i] = VTK_VERTEX;
    }
}

static htlr_status take_geometry(geometry *g) {
    HTLR_TRY(htlr_mpi(MPI_Scan(&g->own, &g->before, 3, MPI_INT64_T, MPI_SUM, g->comm)));
    HTLR_TRY(htlr_mpi(MPI_Allreduce(&g->own, &g->total, 3, MPI_INT64_T, MPI_SUM, g->comm)));
    g->before.nodes -= g->own.nodes;
    g->before.references -= g->own.references;
    g->points = HTLR_TAKE(&g->arena, 3 * g->own.nodes, double);
    g->connectivity = HTLR_TAKE(&g->arena, g->own.references, int64_t);
    g->ends = HTLR_TAKE(&g->arena, g->own.cells, int64_t);
    g->types = HTLR_TAKE(&g->arena, g->own.cells, uint8_t);
    return htlr_agree(g->comm, g->arena.status);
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

static void write_header(htlr_output *output, const geometry *g, const htlr_vtu_values *data,
                         const htlr_vtk_layout *layout) {
    const int64_t cells = g->total.cells;
    const int doubles = (int)layout->padded * layout->width;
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
    htlr_output_print(output, "</Cells>\n<%s %s=\"", g->section,
                      doubles == 3 ? "Vectors" : "Scalars");
    htlr_output_print_xml(output, data->name);
    htlr_output_print(output, "%s\">\n", htlr_vtk_name_array(layout, data->vectors, 0).text);
    for (int64_t a = 0; a < data->vectors * layout->arrays; a++)
        list_array(&list, "Float64", data->name, htlr_vtk_name_array(layout, data->vectors, a).text,
                   doubles, 8 * cells * doubles);
    htlr_output_print(output,
                      "</%s>\n</Piece>\n</UnstructuredGrid>\n"
                      "<AppendedData encoding=\"raw\">\n_",
                      g->section);
}

/* Leaves the padding as it is. */
static void fill_array(const htlr_vtu_values *data, const htlr_vtk_layout *layout, int64_t cells,
                       int64_t array, double *values) {
    const int64_t doubles = layout->components * layout->width;
    const int64_t start =
        array / layout->arrays * cells * doubles * layout->arrays + array % layout->arrays;
    for (int64_t i = 0; i < cells * doubles; i++)
        values[i / doubles * layout->padded * layout->width + i % doubles] =
            data->values[start + i * layout->arrays];
}

static htlr_status write_file(const char *path, geometry *g, const htlr_vtu_values *data) {
    const htlr_vtk_layout layout =
        htlr_vtk_lay_out(data->components, data->scalar == HTLR_COMPLEX ? 2 : 1);
    const int64_t own = g->own.cells, all = g->total.cells, doubles = layout.padded * layout.width;
    double *values = HTLR_TAKE(&g->arena, own * doubles, double);
    htlr_output output;
    HTLR_TRY(htlr_agree(g->comm, g->arena.status));
    HTLR_TRY(htlr_output_open(g->comm, path, &output));
    write_header(&output, g, data, &layout);
    append_array(&output, g->points, 24 * g->own.nodes, 24 * g->total.nodes);
    append_array(&output, g->connectivity, 8 * g->own.references, 8 * g->total.references);
    append_array(&output, g->ends, 8 * own, 8 * all);
    append_array(&output, g->types, own, all);
    for (int64_t a = 0; a < data->vectors * layout.arrays; a++) {
        fill_array(data, &layout, own, a, values);
        append_array(&output, values, 8 * own * doubles, 8 * all * doubles);
    }
    htlr_output_print(&output, "\n</AppendedData>\n</VTKFile>\n");
    return htlr_output_close(&output, HTLR_OK);
}

static htlr_status check_arguments(const htlr_mesh *mesh, const char *path,
                                   const htlr_vtu_values *data) {
    if (!path || !data->name || !data->name[0])
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "a .vtu file needs a path, and a name for its values");
    if ((data->scalar != HTLR_REAL && data->scalar != HTLR_COMPLEX) || data->vectors < 0)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "impossible scalar type or number of vectors");
    HTLR_REQUIRE(data->components >= 1 && data->components <= HTLR_MOST_COMPONENTS,
                 "cannot write %d components; give from 1 to %d", data->components,
                 HTLR_MOST_COMPONENTS);
    if (!data->values && data->vectors && mesh->cells.count)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the values for %s are NULL", path);
    return HTLR_OK;
}

/* The layout of the file follows from these, so the ranks must not differ in them. */
static htlr_status check_agreement(MPI_Comm comm, const htlr_vtu_values *data) {
    double hash = 0;
    for (const char *letter = data->name; *letter; letter++)
        hash = fmod(hash * 257 + (unsigned char)*letter, 0x1p40 - 87);
    const htlr_argument arguments[] = {{"whether the vectors are complex", data->scalar},
                                       {"the number of components", data->components},
                                       {"the number of vectors", (double)data->vectors},
                                       {"the name of the values, by its hash", hash}};
    return HTLR_CONSENT(comm, HTLR_OK, arguments);
}

htlr_status htlr_mesh_write_fields(const htlr_mesh *mesh, const char *path, const char *name,
                                   htlr_scalar scalar, int components, int64_t vectors,
                                   const double *values) {
    const htlr_vtu_values data = {name, scalar, components, vectors, values};
    HTLR_REQUIRE(mesh, "the mesh is NULL");
    HTLR_TRY(htlr_agree(mesh->comm, check_arguments(mesh, path, &data)));
    HTLR_TRY(check_agreement(mesh->comm, &data));

    const htlr_mesh_cells *cells = &mesh->cells;
    geometry g = {.comm = mesh->comm,
                  .section = "CellData",
                  .own = {cells->nodes, cells->start[cells->count], cells->count}};
    htlr_status status = take_geometry(&g);
    if (status == HTLR_OK) {
        lay_out(cells, &g);
        status = write_file(path, &g, &data);
    }
    htlr_arena_release(&g.arena);
    return status;
}

htlr_status htlr_mesh_write_vtu(const htlr_mesh *mesh, const char *path, const char *name,
                                htlr_scalar scalar, int64_t vectors, const double *values) {
    return htlr_mesh_write_fields(mesh, path, name, scalar, 1, vectors, values);
}

htlr_status htlr_write_points_vtu(MPI_Comm comm, const htlr_unknowns *unknowns, const char *path,
                                  const htlr_vtu_values *data) {
    HTLR_TRY(check_agreement(comm, data));
    const int64_t count = unknowns->local_size;
    geometry g = {.comm = comm, .section = "PointData", .own = {count, count, count}};
    htlr_status status = take_geometry(&g);
    if (status == HTLR_OK) {
        lay_out_points(unknowns, &g);
        status = write_file(path, &g, data);
    }
    htlr_arena_release(&g.arena);
    return status;
}
