/* Files that Gmsh wrote, whose measure is known from their geometry, and small ones written here
 * for what it cannot write. They are in the working directory. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "io/gmsh.h"
#include "mesh/mesh.h"
#include "support/harness.h"

#define HEADER_2 "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
#define HEADER_4 "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"
#define NODES_2 "$Nodes\n5\n70 0 0 5\n3 2 0 5\n12 2 1 5\n900 0 3 5\n8 4 0 5\n$EndNodes\n"
#define NODES_4                                                                                    \
    "$Nodes\n1 5 3 900\n2 1 0 5\n70 3 12 900 8\n0 0 0\n2 0 0\n2 1 0\n0 3 0\n4 0 0\n$EndNodes\n"
#define ELEMENTS(count, lines) "$Elements\n" #count "\n" lines "$EndElements\n"

typedef struct summary {
    double volume, moment[3];
    double ordered; /* changes with the order of the cells */
} summary;

static summary summarise(const htlr_mesh *mesh) {
    summary sums = {0};
    double *volumes = calloc((size_t)htlr_mesh_local_size(mesh) + 1, sizeof *volumes);
    assert_ok(htlr_mesh_volumes(mesh, volumes));
    for (int64_t i = 0; volumes && i < htlr_mesh_local_size(mesh); i++) {
        htlr_mesh_cell cell;
        htlr_point centroid;
        htlr_mesh_cell_get(&mesh->cells, i, &cell);
        (void)htlr_mesh_cell_signed_volume(&cell, &centroid);
        sums.volume += volumes[i];
        sums.ordered += volumes[i] * (double)(htlr_mesh_first_index(mesh) + i + 1);
        for (int k = 0; k < 3; k++)
            sums.moment[k] += volumes[i] * centroid.at[k];
    }
    free(volumes);
    MPI_Allreduce(MPI_IN_PLACE, &sums, 5, MPI_DOUBLE, MPI_SUM, mesh->comm);
    return sums;
}

static void check_file(const char *path, int dim, summary expected, bool curved) {
    htlr_mesh *mesh = NULL, *alone = NULL;
    assert_ok(htlr_mesh_read(MPI_COMM_WORLD, path, &mesh));
    assert_ok(htlr_mesh_read(MPI_COMM_SELF, path, &alone));
    const summary got = summarise(mesh);
    assert_int_equal(htlr_mesh_dim(mesh), dim);
    assert_at_most(fabs(got.volume - expected.volume), 1e-11);
    for (int k = 0; k < 3; k++)
        assert_at_most(fabs(got.moment[k] - expected.moment[k]), 1e-11);
    assert_int_equal(htlr_mesh_global_size(mesh), htlr_mesh_global_size(alone));
    assert_at_most(fabs(got.ordered / summarise(alone).ordered - 1), 1e-12);
    const char *warning = htlr_mesh_warning(mesh, 4, 0);
    assert_int_equal(warning && strstr(warning, "only their corners"), curved);
    assert_null(htlr_mesh_warning(mesh, 4, curved));
    htlr_mesh_destroy(mesh);
    htlr_mesh_destroy(alone);
}

static void reads_every_form_that_gmsh_writes(void **state) {
    (void)state;
    char path[64];
    for (int form = 0; form < 10; form++)
        for (int kind = 0; kind < 4; kind++) {
            const int version = kind < 2 ? 2 : 4;
            (void)snprintf(path, sizeof path, "plate-%d-%d-%d.msh", form, version, kind % 2);
            check_file(path, 2, (summary){.volume = 3, .moment = {2.5, 2.5, 0}}, form > 1);
            (void)snprintf(path, sizeof path, "solid-%d-%d-%d.msh", form, version, kind % 2);
            check_file(path, 3, (summary){.volume = 3, .moment = {4.75, 1.5, 2.5}}, form > 1);
        }
}

static void shares_a_large_file_evenly(void **state) {
    (void)state;
    htlr_mesh *mesh = NULL;
    check_file("square-0.msh", 2, (summary){.volume = 1, .moment = {0.5, 0.5, 0}}, false);
    check_file("square-1.msh", 2, (summary){.volume = 1, .moment = {0.5, 0.5, 0}}, false);
    assert_ok(htlr_mesh_read(MPI_COMM_WORLD, "square-1.msh", &mesh));
    assert_int_equal(htlr_mesh_global_size(mesh), 2 * 150 * 150);
    assert_at_most((double)htlr_mesh_local_size(mesh), 2.0 * 150 * 150 / world_size() + 1);
    htlr_mesh_destroy(mesh);
}

static htlr_status read_bytes(const char *bytes, size_t size, htlr_mesh **mesh) {
    FILE *file = tmpfile();
    assert_non_null(file);
    assert_int_equal(fwrite(bytes, 1, size, file), size);
    rewind(file);
    const htlr_status status = htlr_gmsh_read(MPI_COMM_WORLD, file, "given.msh", 3, mesh);
    (void)fclose(file);
    return status;
}

static size_t append_file(const char *path, char *bytes, size_t size, size_t room) {
    FILE *file = fopen(path, "rb");
    assert_non_null(file);
    size += fread(bytes + size, 1, room - size, file);
    assert_true(feof(file));
    (void)fclose(file);
    return size;
}

/* Adds the mesh to the sums, destroys it, and returns the number of its cells. */
static int64_t add_up(htlr_mesh *mesh, summary *sums) {
    const summary got = summarise(mesh);
    const int64_t cells = htlr_mesh_global_size(mesh);
    sums->volume += got.volume;
    for (int k = 0; k < 3; k++)
        sums->moment[k] += got.moment[k];
    htlr_mesh_destroy(mesh);
    return cells;
}

/* The whole file, the partitions' files between them, and those joined end to end. */
static void counts_no_ghost_cell(void **state) {
    (void)state;
    static char joined[1 << 17];
    for (int kind = 0; kind < 12; kind++) {
        const int dim = 2 + kind / 6, form = kind % 6;
        char path[64];
        htlr_mesh *mesh = NULL;
        summary sums[3] = {0};
        int64_t cells[3] = {0};
        size_t size = 0;
        (void)snprintf(path, sizeof path, "parts-%d-%d.msh", dim, form);
        assert_ok(htlr_mesh_read(MPI_COMM_WORLD, path, &mesh));
        cells[0] = add_up(mesh, &sums[0]);
        for (int part = 1; part <= 3; part++) {
            (void)snprintf(path, sizeof path, "parts-%d-%d_%d.msh", dim, form, part);
            assert_ok(htlr_mesh_read(MPI_COMM_WORLD, path, &mesh));
            cells[1] += add_up(mesh, &sums[1]);
            size = append_file(path, joined, size, sizeof joined);
        }
        assert_ok(read_bytes(joined, size, &mesh));
        cells[2] = add_up(mesh, &sums[2]);
        for (int way = 0; way < 3; way++) {
            assert_int_equal(cells[way], dim == 2 ? 72 : 64);
            assert_at_most(fabs(sums[way].volume - 1), 1e-11);
            for (int k = 0; k < dim; k++)
                assert_at_most(fabs(sums[way].moment[k] - 0.5), 1e-11);
        }
    }
}

/* A triangle of area 3, then one of area 1. */
static void check_two_triangles(const char *bytes, size_t size) {
    htlr_mesh *mesh = NULL;
    assert_ok(read_bytes(bytes, size, &mesh));
    const summary got = summarise(mesh);
    assert_int_equal(htlr_mesh_global_size(mesh), 2);
    assert_at_most(fabs(got.volume - 4) + fabs(got.ordered - (1 * 3 + 2 * 1)), 1e-14);
    htlr_mesh_destroy(mesh);
}

static void reads_odd_text(void **state) {
    (void)state;
    static const char *const files[] = {
        /* Repeats that are far apart and turned, among elements of other dimensions. */
        HEADER_2 NODES_2 ELEMENTS(5, "9 2 2 1 1 70 12 900\n4 1 0 70 3\n2 2 0 70 3 12\n"
                                     "5 15 1 -7 8\n6 2 4 2 1 1 -3 900 12 70\n"),
        "\xef\xbb\xbf$Comments\r\n$Nodes\r\n$EndCommentsX\r\n$EndComments\r\n" HEADER_2 ELEMENTS(
            2, "9 2 0 70 12 900 \r\n\r\n\t2 2 0 70 3 12\r\n") NODES_2 "$Empty\n$EndEmpty",
        HEADER_4 "$Nodes\n3 4 3 900\n0 1 0 0\n1 1 1 2\n900\n3\n0 3. 0 .5\n+2e0 0 0 1\n"
                 "2 1 0 2\n70\n12\n0 0 0\n2 1 0\n$EndNodes\n"
                 "$Elements\n2 1 9 9\n3 1 4 0\n2 1 2 1\n9 70 12 900\n$EndElements\n"
                 "$Elements\n1 1 2 2\n2 1 2 1\n2 70 3 12\n$EndElements",
        /* Surfaces 4, 5 and 7 are ghosts, and 6 is not. */
        HEADER_4
        "$PartitionedEntities\n3\n3\n4 1\n5 2\n7 3\n0 0 1 0\n$EndPartitionedEntities\n" NODES_4
        "$Elements\n3 4 1 9\n2 5 2 1\n1 3 8 12\n2 6 2 2\n9 70 12 900\n2 70 3 12\n"
        "2 7 2 1\n3 8 900 12\n$EndElements\n",
        /* Volume 6 is a ghost, and surface 6 is not. */
        HEADER_4 "$PartitionedEntities\n2\n1\n6 1\n0 0 1 1\n$EndPartitionedEntities\n" NODES_4
                 "$Elements\n1 2 2 9\n2 6 2 2\n9 70 12 900\n2 70 3 12\n$EndElements\n"};
    for (size_t i = 0; i < sizeof files / sizeof *files; i++)
        check_two_triangles(files[i], strlen(files[i]));
}

typedef struct binary_file {
    char bytes[1024];
    size_t size;
    int size_bytes;
    bool big_endian;
} binary_file;

static void put_text(binary_file *file, const char *text) {
    file->size += (size_t)sprintf(file->bytes + file->size, "%s", text);
}

/* One number for each letter of `kinds`: i for int, s for size_t, d for double. */
static void put_numbers(binary_file *file, const char *kinds, const double *numbers) {
    for (; *kinds; kinds++, numbers++) {
        const int bytes = *kinds == 'd' ? 8 : *kinds == 'i' ? 4 : file->size_bytes;
        uint64_t bits = (uint64_t)*numbers;
        if (*kinds == 'd')
            memcpy(&bits, numbers, sizeof bits);
        for (int i = 0; i < bytes; i++)
            file->bytes[file->size++] = (char)(bits >> 8 * (file->big_endian ? bytes - 1 - i : i));
    }
}

static binary_file two_binary_triangles(int size_bytes, bool big_endian) {
    binary_file file = {.size_bytes = size_bytes, .big_endian = big_endian};
    put_text(&file, size_bytes == 4 ? "$MeshFormat\n4.1 1 4\n" : "$MeshFormat\n4.1 1 8\n");
    put_numbers(&file, "i", (const double[]){1});
    put_text(&file, "\n$EndMeshFormat\n$Nodes\n");
    put_numbers(&file, "ssssiiisssss", (const double[]){1, 4, 3, 4e9, 2, 1, 0, 4, 70, 3, 10, 4e9});
    put_numbers(&file, "dddddddddddd", (const double[]){0, 0, 0, 2, 0, 0, 2, 1, 0, 0, 3, 0});
    put_text(&file, "\n$EndNodes\n$Elements\n");
    put_numbers(&file, "ssssiiis", (const double[]){1, 2, 2, 9, 2, 1, 2, 2});
    put_numbers(&file, "ssssssss", (const double[]){9, 70, 10, 4e9, 2, 70, 3, 10});
    put_text(&file, "\n$EndElements");
    return file;
}

static void reads_both_sizes_and_byte_orders(void **state) {
    (void)state;
    for (int kind = 0; kind < 4; kind++) {
        const binary_file file = two_binary_triangles(kind < 2 ? 4 : 8, kind % 2);
        check_two_triangles(file.bytes, file.size);
    }
}

static void refuses_every_truncation(void **state) {
    (void)state;
    static const char text[] =
        HEADER_2 NODES_2 "$Elements\n2\n9 2 0 70 12 900\n2 2 0 70 3 12\n$EndElements";
    const binary_file binary = two_binary_triangles(4, false);
    const char *const files[] = {text, binary.bytes};
    const size_t sizes[] = {strlen(text), binary.size};
    htlr_mesh *mesh = NULL;
    for (int i = 0; i < 2; i++) {
        for (size_t size = 0; size < sizes[i]; size++)
            assert_refused(read_bytes(files[i], size, &mesh), HTLR_ERROR_INPUT, "given.msh");
        for (size_t lost = 1; lost < 40; lost++)
            assert_refused(read_bytes(files[i], sizes[i] - lost, &mesh), HTLR_ERROR_INPUT,
                           "truncated: it ends inside $Elements");
    }
}

static void names_the_cause_and_the_place(void **state) {
    (void)state;
    static const char *const texts[][2] = {
        {HEADER_2 NODES_2 ELEMENTS(2, "1 2 0 70 3 12\n7 2 0 70 3 13\n"),
         "given.msh, line 15: element 7 uses the unknown node 13"},
        {HEADER_2 NODES_2 ELEMENTS(2, "1 2 0 70 3 12\n7 2 0 70 3 8\n"),
         "line 15: element 7 is degenerate: it has no area"},
        {HEADER_2 NODES_2 ELEMENTS(1, "7 3 0 70 3 900 12\n"), "its sides cross"},
        {HEADER_2 NODES_2 ELEMENTS(1, "7 4 0 70 3 900 12\n"), "it has no volume"},
        {HEADER_2 NODES_2 ELEMENTS(1, "7 999 0 70 3 12\n"), "type 999 (unknown)"},
        {HEADER_2 NODES_2 ELEMENTS(1, "7 2 0 70 3 12\n8 2 0 3 8 12\n"), "expected $EndElements"},
        {HEADER_2 NODES_2 ELEMENTS(999999999999, "7 2 0 70 3 12\n"), "expected an element's tag"},
        {HEADER_2 NODES_2 ELEMENTS(1, "7 2 0 70 3 99999999999999999999\n"), "expected a node"},
        {HEADER_2 NODES_2 "$Nodes\n1\n3 2 9 5\n$EndNodes\n" ELEMENTS(1, "7 2 0 70 3 12\n"),
         "line 14: node 3 is defined twice"},
        {HEADER_2 "$Nodes\n1\n3 0,5 0 0\n", "line 6: expected a coordinate, found \"0,5\""},
        {HEADER_2 "$Nodes\n1\n3 1e999 0 0\n", "coordinate"},
        {HEADER_4 "$Nodes\n1 1 1 1\n2 1 0 2\n", "hold more than its header says"},
        {HEADER_4 "$Nodes\n0 1 1 1\n$EndNodes\n", "hold less than its header says"},
        {HEADER_4 "$PartitionedEntities\n2\n2\n4 1\n$End\n", "expected a ghost entity's tag"},
        {HEADER_4 "$PartitionedEntities\n2\n1\n9223372036854775807 1\n", "without ghost cells"},
        {"$MeshFormat\n2.1 0 8\n$EndMeshFormat\n", "version 2.1"},
        {"$MeshFormat\n4.1 1 16\n", "data size is 16"},
        {"(0 \"Fluent\")\n", "expected $MeshFormat"}};
    static const char *const files[][2] = {
        {"version-4.0.msh", "version-4.0.msh, line 2: Gmsh format version 4 is not read"},
        {"version-1.msh", "version 1"},

        {"prisms.msh", "(prism)"},
        {"lines.msh", "has no triangles"},
        {"absent.msh", "cannot open absent.msh"},
        {".", "cannot read"}};
    htlr_mesh *mesh = NULL;
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        assert_refused(read_bytes(texts[i][0], strlen(texts[i][0]), &mesh), HTLR_ERROR_INPUT,
                       texts[i][1]);
    for (size_t i = 0; i < sizeof files / sizeof *files; i++)
        assert_refused(htlr_mesh_read(MPI_COMM_WORLD, files[i][0], &mesh), HTLR_ERROR_INPUT,
                       files[i][1]);
    assert_null(mesh);
}

static void the_faces_of_a_cube_are_a_surface(void **state) {
    (void)state;
    htlr_mesh *mesh = NULL;
    int64_t shape[3];
    assert_ok(htlr_mesh_read(MPI_COMM_WORLD, "surface.msh", &mesh));
    assert_int_equal(htlr_mesh_dim(mesh), 3);
    assert_int_equal(htlr_mesh_cells_dim(mesh), 2);
    assert_at_most(fabs(mesh->volume - 6), 1e-12);
    assert_refused(htlr_mesh_grid(mesh, 2, shape, NULL, NULL), HTLR_ERROR_ARGUMENT, "a surface");
    htlr_mesh_destroy(mesh);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_faces_of_a_cube_are_a_surface),
                                       cmocka_unit_test(reads_every_form_that_gmsh_writes),
                                       cmocka_unit_test(shares_a_large_file_evenly),
                                       cmocka_unit_test(counts_no_ghost_cell),
                                       cmocka_unit_test(reads_odd_text),
                                       cmocka_unit_test(reads_both_sizes_and_byte_orders),
                                       cmocka_unit_test(refuses_every_truncation),
                                       cmocka_unit_test(names_the_cause_and_the_place)};
    return RUN_ON_ALL_RANKS(tests);
}
