/* Files in a caller's own distribution, and what a failure leaves behind. */
#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "io/output.h"
#include "support/harness.h"

/* Two vectors of this size take several rounds and batches on each of three ranks. */
enum { ROWS = 331, COLUMNS = 601, SIZE = ROWS * COLUMNS, VECTORS = 2 };
static const int64_t shape[] = {ROWS, COLUMNS};

static htlr_operator *op;
static int64_t local_size, indices[SIZE];
static double values[VECTORS * SIZE], read_back[2 * VECTORS * SIZE];

/* The unknowns are shuffled over all ranks but the second, which holds none. */
static void create_operator(void) {
    const int holders = world_size() > 1 ? world_size() - 1 : 1;
    for (int64_t i = world_rank() - (world_rank() > 0); world_rank() != 1 && i < SIZE; i += holders)
        indices[local_size++] = i * 7919 % SIZE;
    for (int64_t i = 0; i < VECTORS * local_size; i++) {
        const int64_t place = i / local_size * SIZE + indices[i % local_size];
        values[i] = (double)place + 0.25;
    }
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_grid(problem, 2, shape));
    assert_ok(htlr_problem_set_kernel(problem, "gaussian"));
    assert_ok(htlr_problem_set_fixed_rank(problem, 2, 8, HTLR_WEAK));
    assert_ok(htlr_problem_set_local_indices(problem, local_size, indices));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    htlr_problem_destroy(problem);
}

static char folder[] = "/tmp/htlr-files-XXXXXX";

static void set_up(void **state) {
    (void)state;
    if (world_rank() == 0)
        assert_non_null(mkdtemp(folder));
    MPI_Bcast(folder, sizeof folder, MPI_CHAR, 0, MPI_COMM_WORLD);
    assert_int_equal(chdir(folder), 0);
    create_operator();
}

static void remove_file(const char *path) {
    MPI_Barrier(MPI_COMM_WORLD);
    if (world_rank() == 0)
        assert_int_equal(remove(path), 0);
    MPI_Barrier(MPI_COMM_WORLD);
}

static void assert_holds(const char *path, const char *expected) {
    char text[200] = "";
    FILE *file = fopen(path, "r");
    assert_non_null(file);
    assert_int_equal(fread(text, 1, sizeof text - 1, file), strlen(expected));
    assert_string_equal(text, expected);
    assert_int_equal(fclose(file), 0);
}

static void put_text(const char *path, const char *text) {
    htlr_output output;
    assert_ok(htlr_output_open(MPI_COMM_WORLD, path, &output));
    htlr_output_print_xml(&output, text);
    assert_ok(htlr_output_close(&output, HTLR_OK));
}

static void assert_reads_back_as_complex(const char *path) {
    htlr_input *input = NULL;
    assert_ok(htlr_input_open(MPI_COMM_WORLD, path, 2, shape, &input));
    assert_int_equal(htlr_input_vectors(input), VECTORS);
    assert_int_equal(htlr_input_scalar(input), HTLR_REAL);
    for (int i = 0; i < 2 * VECTORS * SIZE; i++)
        read_back[i] = -1;
    assert_ok(htlr_input_read(input, op, HTLR_COMPLEX, local_size ? read_back : NULL));
    for (int64_t i = 0; i < VECTORS * local_size; i++)
        assert_true(read_back[2 * i] == values[i] && read_back[2 * i + 1] == 0);
    htlr_input_close(input);
}

static void npy_is_in_global_order(void **state) {
    (void)state;
    assert_ok(htlr_write_vectors(op, "a:b.npy", 0, HTLR_REAL, VECTORS, local_size ? values : NULL));
    FILE *file = fopen("a:b.npy", "rb");
    assert_non_null(file);
    assert_int_equal(fseek(file, -(long)sizeof values, SEEK_END), 0);
    assert_int_equal(fread(read_back, sizeof values, 1, file), 1);
    assert_int_equal(fclose(file), 0);
    for (int i = 0; i < VECTORS * SIZE; i++)
        assert_true(read_back[i] == i + 0.25);
    assert_reads_back_as_complex("a:b.npy");
    remove_file("a:b.npy");
}

static void text_is_in_global_order(void **state) {
    (void)state;
    assert_ok(htlr_write_vectors(op, "u.txt", 0, HTLR_REAL, VECTORS, values));
    FILE *file = fopen("u.txt", "r");
    assert_non_null(file);
    char word[32];
    for (int i = 0; i < VECTORS * SIZE; i++)
        assert_true(fscanf(file, "%31s", word) == 1 && strtod(word, NULL) == i + 0.25);
    assert_int_equal(fclose(file), 0);
    assert_reads_back_as_complex("u.txt");

    htlr_input *input = NULL;
    assert_ok(htlr_input_open(MPI_COMM_WORLD, "u.txt", 2, shape, &input));
    if (world_rank() == 0)
        assert_int_equal(truncate("u.txt", 1000), 0);
    assert_refused(htlr_input_read(input, op, HTLR_REAL, read_back), HTLR_ERROR_INPUT, "changed");
    htlr_input_close(input);
    remove_file("u.txt");
}

static void a_write_that_fails_on_one_rank_leaves_the_old_file(void **state) {
    (void)state;
    put_text("old.npy", "old");
    struct rlimit usual;
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &usual), 0);
    assert_true(signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
    if (world_rank() == world_size() - 1)
        assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){1 << 20, usual.rlim_max}), 0);
    const htlr_status status = htlr_write_vectors(op, "old.npy", 0, HTLR_REAL, VECTORS, values);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &usual), 0);
    assert_refused(status, HTLR_ERROR_OUTPUT, "cannot write old.npy");
    assert_holds("old.npy", "old");
    glob_t found;
    assert_int_equal(glob(".htlr*", 0, NULL, &found), GLOB_NOMATCH);
    globfree(&found);
    remove_file("old.npy");
}

static void a_link_and_permissions_survive(void **state) {
    (void)state;
    put_text("real.txt", "old");
    if (world_rank() == 0)
        assert_true(chmod("real.txt", 0640) == 0 && symlink("real.txt", "link.txt") == 0);
    assert_ok(htlr_check_writable(MPI_COMM_WORLD, "link.txt"));
    assert_holds("real.txt", "old");
    put_text("link.txt", "<a \"&\">");
    assert_holds("real.txt", "&lt;a &quot;&amp;&quot;&gt;");
    struct stat about;
    assert_true(stat("real.txt", &about) == 0 && (about.st_mode & 0777) == 0640);
    remove_file("link.txt");
    remove_file("real.txt");
}

static void misuse_is_refused(void **state) {
    (void)state;
    const bool last = world_rank() == world_size() - 1;
    htlr_input *input = NULL;
    assert_refused(htlr_check_writable(MPI_COMM_WORLD, "no/u.npy"), HTLR_ERROR_OUTPUT, "folder");
    assert_refused(htlr_check_writable(MPI_COMM_WORLD, "u.mat"), HTLR_ERROR_ARGUMENT, ".csv");
    assert_refused(htlr_write_vectors(op, "u.npy", 0, HTLR_REAL, 1, last ? NULL : values),
                   HTLR_ERROR_ARGUMENT, "NULL");
    assert_refused(htlr_input_open(MPI_COMM_WORLD, last ? NULL : "u.npy", 2, shape, &input),
                   HTLR_ERROR_ARGUMENT, "path");
    if (world_size() > 1)
        assert_refused(htlr_write_vectors(op, "u.npy", 0, HTLR_REAL, 1 + last, values),
                       HTLR_ERROR_ARGUMENT, "disagree");
    put_text("one.txt", "1");
    assert_ok(htlr_input_open(MPI_COMM_WORLD, "one.txt", 1, (int64_t[]){1}, &input));
    assert_refused(htlr_input_read(input, op, HTLR_REAL, read_back), HTLR_ERROR_ARGUMENT,
                   "the operator has");
    htlr_input_close(input);
    remove_file("one.txt");
}

/* The folder can be removed only if no test left a temporary file. */
static void nothing_is_left(void **state) {
    (void)state;
    htlr_operator_destroy(op);
    assert_int_equal(chdir("/"), 0);
    remove_file(folder);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(set_up),
        cmocka_unit_test(npy_is_in_global_order),
        cmocka_unit_test(text_is_in_global_order),
        cmocka_unit_test(a_write_that_fails_on_one_rank_leaves_the_old_file),
        cmocka_unit_test(a_link_and_permissions_survive),
        cmocka_unit_test(misuse_is_refused),
        cmocka_unit_test(nothing_is_left)};
    return RUN_ON_ALL_RANKS(tests);
}
