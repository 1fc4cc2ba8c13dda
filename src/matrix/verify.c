#include "matrix/verify.h"

#include <math.h>

#include "base/numbers.h"
#include "measure/sampler.h"
#include "parallel/collective.h"

enum { ROWS = 32, PIECE = 16384 };

/* One block may have this many times its allowance before the promise on a patch is in doubt. */
static const double WORST_BLOCK = 10;

typedef struct row_test {
    htlr_region grid, subdomain;
    uint64_t seed;
    double *x, *y; /* [plane][cell] */
    /* This rank's terms of direct sum minus product, then the diagonal entry's energy. */
    double errors[ROWS][3];
} row_test;

static htlr_index row_cell(const row_test *test, int64_t row) {
    const double rows = (double)htlr_region_size(&test->grid);
    return htlr_region_index(&test->grid, (int64_t)(htlr_random_uniform(~test->seed, row) * rows));
}

static htlr_status sum_row(void *context, htlr_sampler *sampler, int64_t row) {
    row_test *test = context;
    const int planes = htlr_planes(sampler->builder->shape);
    const htlr_index target = row_cell(test, row);
    const htlr_region one = htlr_region_at(target);
    const htlr_lattice point = htlr_lattice_of_cells(&one);
    double *errors = test->errors[row];
    for (int64_t i = 0; i < htlr_region_pieces(&test->subdomain, PIECE); i++) {
        const htlr_region piece = htlr_region_piece(&test->subdomain, PIECE, i);
        const htlr_lattice cells = htlr_lattice_of_cells(&piece);
        HTLR_TRY(htlr_sample(sampler, &point, &cells, 0));
        const double *values = sampler->tensor.values;
        for (int64_t line = 0; line < htlr_region_size(&piece); line += cells.count[2]) {
            const double *x =
                test->x + htlr_region_place(&test->subdomain, htlr_region_index(&piece, line));
            for (int plane = 0; plane < planes; plane++) {
                double sum = 0;
                for (int64_t j = 0; j < cells.count[2]; j++)
                    sum += values[(line + j) * planes + plane] * x[j];
                errors[plane] += sum;
            }
        }
    }
    if (!htlr_region_holds(&test->subdomain, target))
        return HTLR_OK;
    const int64_t place = htlr_region_place(&test->subdomain, target);
    double diagonal[2] = {0};
    HTLR_TRY(htlr_cell_integrals(sampler->builder->rule, 1, &target, diagonal));
    for (int plane = 0; plane < planes; plane++)
        errors[plane] += diagonal[plane] * test->x[place] -
                         test->y[plane * htlr_region_size(&test->subdomain) + place];
    errors[2] = pow(hypot(diagonal[0], diagonal[1]), 2);
    return HTLR_OK;
}

/* With random signs as input, the mean squared error of a row is the energy of the error of K. */
static htlr_status test_rows(htlr_matrix *matrix, htlr_builder *builder, htlr_arena *arena,
                             row_test *test) {
    MPI_Comm comm = builder->placement->comm;
    const int64_t size = htlr_region_size(&test->subdomain);
    test->x = HTLR_TAKE(arena, size * htlr_inputs(builder->shape), double);
    test->y = HTLR_TAKE(arena, size * htlr_inputs(builder->shape), double);
    HTLR_TRY(htlr_agree(comm, test->x && test->y ? HTLR_OK : HTLR_ERROR_MEMORY));
    htlr_index cell = htlr_region_index(&test->subdomain, 0);
    for (int64_t i = 0; i < size; i++, htlr_region_advance(&test->subdomain, &cell))
        test->x[i] =
            htlr_random_bits(test->seed, htlr_region_place(&test->grid, cell)) & 1 ? 1 : -1;
    const htlr_product product = {
        .channels = htlr_inputs(builder->shape), .alpha = 1, .x = test->x, .y = test->y};
    HTLR_TRY(htlr_matrix_apply(matrix, &product));
    return htlr_reduce(comm, htlr_run_jobs(builder, "checking", ROWS, sum_row, test),
                       &test->errors[0][0], 3 * ROWS, MPI_SUM);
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

htlr_status htlr_verify(htlr_builder *builder, htlr_matrix *matrix, htlr_hints *hints) {
    const double tolerance = builder->method.tolerance;
    row_test test = {.grid = htlr_region_of(builder->grid.cells),
                     .subdomain = htlr_partition_subdomain(htlr_matrix_partition(matrix),
                                                           builder->placement->rank),
                     .seed = hints->attempts};
    htlr_arena arena = {0};
    htlr_loss all = builder->loss;
    const htlr_status status = test_rows(matrix, builder, &arena, &test);
    htlr_arena_release(&arena);
    HTLR_TRY(status);
    HTLR_TRY(combine_losses(builder->placement, &all));

    double measured = 0, largest = 0, row_energy = builder->row_energy;
    int worst_row = 0;
    for (int row = 0; row < ROWS; row++) {
        const double energy = pow(hypot(test.errors[row][0], test.errors[row][1]), 2);
        measured += energy / ROWS;
        row_energy += test.errors[row][2] / ROWS;
        worst_row = energy > largest ? row : worst_row;
        largest = fmax(largest, energy);
    }
    const double energy = fmax(measured, all.energy);
    const double bound = tolerance * tolerance * row_energy;
    if (energy <= bound && all.worst <= WORST_BLOCK * pow(4, hints->attempts))
        return HTLR_OK;
    add_hint(hints, row_cell(&test, worst_row));
    add_hint(hints, all.cells[0]);
    add_hint(hints, all.cells[1]);
    return HTLR_FAIL(
        HTLR_ERROR_ACCURACY,
        "cannot reach the tolerance %.1e: reached about %.1e%s. The kernel has a jump, a "
        "kink or a narrow feature away from x = y that moves with position. Put jumps "
        "into the left and right coefficients, or loosen the tolerance",
        tolerance, sqrt(energy / row_energy),
        energy <= bound ? " overall, but not on every small patch" : "");
}
