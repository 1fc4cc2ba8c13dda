#include "matrix/verify.h"

#include <math.h>

#include "base/numbers.h"
#include "matrix/internal.h"
#include "measure/sampler.h"
#include "parallel/collective.h"

/* Rows at random give the means. The others lie at the corners of clusters, where a block's errors
 * are largest and where alone a narrow support crosses into the next cluster. */
enum { RANDOM_ROWS = 32, ROWS = 64, PIECE = 16384 };

/* Random signs show the error's energy. On ones, errors that are small in each entry add up. */
enum { SIGNS, ONES, INPUTS };

/* This rank's terms. */
typedef struct row_sums {
    double errors[INPUTS][2 * HTLR_MAX_SIDE]; /* direct sum minus product, in each channel */
    double diagonal_energy;
} row_sums;

typedef struct row_test {
    const htlr_tree *tree;
    htlr_region grid, subdomain;
    htlr_index heaviest;
    uint64_t seed;
    double *x, *y; /* [channel][cell]; x is real */
    row_sums sums[ROWS];
} row_test;

static double energy_of(int count, const double *values) {
    double energy = 0;
    for (int i = 0; i < count; i++)
        energy += values[i] * values[i];
    return energy;
}

/* Adds the products of `count` entries with the inputs from `place` on. */
static void add_entries(const row_test *test, htlr_block_shape shape, int64_t count,
                        const double *entries, int64_t place, row_sums *sums) {
    const int planes = htlr_planes(shape);
    for (int input = 0; input < htlr_inputs(shape); input += shape.reals)
        for (int output = 0; output < htlr_outputs(shape); output++) {
            const double *x = test->x + input * htlr_region_size(&test->subdomain) + place;
            const double *values = entries + htlr_plane_between(shape, output, input).plane;
            double signed_sum = 0, sum = 0;
            for (int64_t j = 0; j < count; j++) {
                signed_sum += values[j * planes] * x[j];
                sum += values[j * planes];
            }
            sums->errors[SIGNS][output] += signed_sum;
            sums->errors[ONES][output] += sum;
        }
}

static htlr_index row_cell(const row_test *test, int64_t row) {
    const double rows = (double)htlr_region_size(&test->grid);
    htlr_index cell =
        htlr_region_index(&test->grid, (int64_t)(htlr_random_uniform(~test->seed, row) * rows));
    if (row < RANDOM_ROWS)
        return cell;
    if (row == ROWS - 1)
        return test->heaviest;
    const int level = (int)(row % test->tree->levels);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        cell.at[axis] /= test->tree->sides[level][axis];
    htlr_region cluster = htlr_tree_cells_of(test->tree, level, cell);
    cluster = htlr_region_intersect(&cluster, &test->grid);
    return htlr_region_corner(&cluster, (unsigned)htlr_random_bits(~test->seed, ROWS + row));
}

static htlr_status sum_row(void *context, htlr_sampler *sampler, int64_t row) {
    row_test *test = context;
    const htlr_block_shape shape = sampler->builder->shape;
    const int planes = htlr_planes(shape);
    const htlr_index target = row_cell(test, row);
    const htlr_region one = htlr_region_at(target);
    const htlr_lattice point = htlr_lattice_of_cells(&one);
    row_sums *sums = &test->sums[row];
    for (int64_t i = 0; i < htlr_region_pieces(&test->subdomain, PIECE); i++) {
        const htlr_region piece = htlr_region_piece(&test->subdomain, PIECE, i);
        const htlr_lattice cells = htlr_lattice_of_cells(&piece);
        HTLR_TRY(htlr_sample(sampler, &point, &cells, 0));
        const double *values = sampler->tensor.values;
        for (int64_t line = 0; line < htlr_region_size(&piece); line += cells.count[2])
            add_entries(test, shape, cells.count[2], values + line * planes,
                        htlr_region_place(&test->subdomain, htlr_region_index(&piece, line)), sums);
    }
    if (!htlr_region_holds(&test->subdomain, target))
        return HTLR_OK;
    const int64_t place = htlr_region_place(&test->subdomain, target);
    double diagonal[HTLR_MAX_PLANES] = {0};
    HTLR_TRY(htlr_cell_integrals(sampler->builder->rule, 1, &target, diagonal));
    add_entries(test, shape, 1, diagonal, place, sums);
    sums->diagonal_energy = energy_of(planes, diagonal);
    return HTLR_OK;
}

static htlr_status subtract_product(htlr_matrix *matrix, htlr_block_shape shape, int input,
                                    row_test *test) {
    const int64_t size = htlr_region_size(&test->subdomain);
    htlr_index cell = htlr_region_index(&test->subdomain, 0);
    for (int64_t i = 0; i < size; i++, htlr_region_advance(&test->subdomain, &cell)) {
        const uint64_t bits = htlr_random_bits(test->seed, htlr_region_place(&test->grid, cell));
        for (int64_t column = 0; column < shape.columns; column++)
            test->x[column * shape.reals * size + i] = input == ONES || bits >> column & 1 ? 1 : -1;
    }
    const htlr_product product = {
        .channels = htlr_inputs(shape), .alpha = 1, .x = test->x, .y = test->y};
    HTLR_TRY(htlr_matrix_apply(matrix, &product));
    for (int row = 0; row < ROWS; row++) {
        const htlr_index target = row_cell(test, row);
        for (int output = 0;
             htlr_region_holds(&test->subdomain, target) && output < htlr_outputs(shape); output++)
            test->sums[row].errors[input][output] -=
                test->y[output * size + htlr_region_place(&test->subdomain, target)];
    }
    return HTLR_OK;
}

/* The signs come last, as the direct sums read them. */
static htlr_status test_rows(htlr_matrix *matrix, htlr_builder *builder, htlr_arena *arena,
                             row_test *test) {
    MPI_Comm comm = builder->placement->comm;
    const int64_t size = htlr_region_size(&test->subdomain);
    test->x = HTLR_TAKE(arena, size * htlr_inputs(builder->shape), double);
    test->y = HTLR_TAKE(arena, size * htlr_outputs(builder->shape), double);
    HTLR_TRY(htlr_agree(comm, test->x && test->y ? HTLR_OK : HTLR_ERROR_MEMORY));
    HTLR_TRY(subtract_product(matrix, builder->shape, ONES, test));
    HTLR_TRY(subtract_product(matrix, builder->shape, SIGNS, test));
    return htlr_reduce(comm, htlr_run_jobs(builder, "checking", ROWS, sum_row, test),
                       (double *)test->sums, ROWS * sizeof(row_sums) / sizeof(double), MPI_SUM);
}

static void add_hint(htlr_hints *hints, htlr_index cell) {
    if (hints->count < HTLR_MAX_HINTS)
        hints->cells[hints->count++] = cell;
}

/* Every rank gets the sum of the energies, and the worst block of all. */
static htlr_status combine_losses(const htlr_placement *placement, htlr_loss *loss) {
    double energy = loss->energy;
    struct {
        double value;
        int rank;
    } worst = {loss->worst, placement->rank};
    HTLR_TRY(htlr_reduce(placement->comm, HTLR_OK, &energy, 1, MPI_SUM));
    HTLR_TRY(htlr_mpi(
        MPI_Allreduce(MPI_IN_PLACE, &worst, 1, MPI_DOUBLE_INT, MPI_MAXLOC, placement->comm)));
    HTLR_TRY(htlr_mpi(MPI_Bcast(loss, sizeof *loss, MPI_BYTE, worst.rank, placement->comm)));
    loss->energy = energy;
    return HTLR_OK;
}

static double relative(double error_energy, double energy) {
    return error_energy > 0 ? sqrt(error_energy / energy) : 0;
}

htlr_status htlr_verify(htlr_builder *builder, htlr_matrix *matrix, htlr_hints *hints) {
    const double tolerance = builder->method.tolerance;
    row_test test = {.tree = &matrix->tree,
                     .grid = htlr_region_of(builder->grid.cells),
                     .subdomain = htlr_partition_subdomain(htlr_matrix_partition(matrix),
                                                           builder->placement->rank),
                     .heaviest = builder->heaviest,
                     .seed = hints->attempts};
    htlr_arena arena = {0};
    htlr_loss all = builder->loss;
    const htlr_status status = test_rows(matrix, builder, &arena, &test);
    htlr_arena_release(&arena);
    HTLR_TRY(status);
    HTLR_TRY(combine_losses(builder->placement, &all));

    double means[INPUTS] = {0}, largest[INPUTS] = {0}, row_energy = builder->row_energy;
    int worst_rows[INPUTS] = {0};
    for (int row = 0; row < ROWS; row++) {
        const double weight = row < RANDOM_ROWS ? 1.0 / RANDOM_ROWS : 0;
        row_energy += weight * test.sums[row].diagonal_energy;
        for (int input = 0; input < INPUTS; input++) {
            const double energy =
                energy_of(htlr_outputs(builder->shape), test.sums[row].errors[input]);
            means[input] += weight * energy;
            worst_rows[input] = energy > largest[input] ? row : worst_rows[input];
            largest[input] = fmax(largest[input], energy);
        }
    }
    const double squared_norm =
        fmax(pow(builder->spectral_norm, 2),
             row_energy / (double)htlr_min(builder->shape.rows, builder->shape.columns));
    const double in_frobenius = relative(fmax(means[SIGNS], all.energy), row_energy);
    const double on_ones = relative(means[ONES] / builder->shape.columns, squared_norm);
    const double reached =
        fmax(fmax(in_frobenius, on_ones),
             relative(largest[SIGNS] / (HTLR_WORST_ROW * builder->shape.rows), squared_norm));
    if (reached <= tolerance && all.worst <= HTLR_WORST_BLOCK * pow(4, hints->attempts))
        return HTLR_OK;
    add_hint(hints, row_cell(&test, worst_rows[reached == on_ones ? ONES : SIGNS]));
    add_hint(hints, all.cells[0]);
    add_hint(hints, all.cells[1]);
    return HTLR_FAIL(
        HTLR_ERROR_ACCURACY,
        "cannot reach the tolerance %.1e: reached about %.1e%s. The kernel has a jump, a "
        "kink or a narrow feature away from x = y that moves with position. Put jumps "
        "into the left and right coefficients, or loosen the tolerance",
        tolerance, reached, reached <= tolerance ? " overall, but not on every small patch" : "");
}
