/* Memory, work and traffic: counted on a built matrix, or planned for any number of ranks. Both
 * read the same stages. */
#include <math.h>
#include <stdlib.h>

#include "blocks/stored/estimate.h"
#include "matrix/internal.h"
#include "parallel/collective.h"

/* One rank's, or the sums or the maxima over ranks. */
typedef struct tally {
    double operator_bytes, workspace_bytes, bytes, flops, neighbours, received, threads,
        evaluations;
} tally;

enum { TALLIES = sizeof(tally) / sizeof(double) };

/* For one channel. Lanes that hold no cluster are not counted. */
static double stage_flops(const htlr_stage *stage, double block_products) {
    const htlr_maps *maps = stage->maps;
    const htlr_stencil *stencil = &maps->stencils[0];
    const double each = 2.0 * (double)(maps->transfer_values + stencil->values) +
                        (double)stencil->additions + 2.0 * maps->fold.rows * maps->fold.axes;
    return each * (double)htlr_region_size(&stage->owned) + 2 * block_products;
}

static tally count_share(const htlr_matrix *matrix, const htlr_share *share,
                         const double *block_products, double operator_bytes,
                         double workspace_bytes) {
    tally t = {.operator_bytes = operator_bytes + sizeof *matrix,
               .workspace_bytes = workspace_bytes,
               .neighbours = share->peer_count,
               .threads = matrix->placement->threads};
    t.bytes = t.operator_bytes + t.workspace_bytes;
    for (int level = 0; level < matrix->tree.levels; level++) {
        const htlr_stage *stage = &share->stages[level];
        const htlr_relay *halo = &stage->halo, *lineage = &stage->lineage;
        t.flops += matrix->reals * stage_flops(stage, block_products[level]);
        t.received +=
            (double)(matrix->reals * (halo->received * halo->rows +
                                      (lineage->received + lineage->sent) * lineage->rows));
    }
    return t;
}

static void report(const htlr_matrix *matrix, const tally *sum, const tally *most,
                   double figures[HTLR_FIGURES]) {
    figures[HTLR_FIGURE_THREADS] = most->threads;
    figures[HTLR_FIGURE_OPERATOR_BYTES] = round(sum->operator_bytes);
    figures[HTLR_FIGURE_WORKSPACE_BYTES] = sum->workspace_bytes;
    figures[HTLR_FIGURE_FLOPS] = round(sum->flops);
    figures[HTLR_FIGURE_MAX_BYTES_PER_RANK] = round(most->bytes);
    figures[HTLR_FIGURE_MAX_NEIGHBOURS] = most->neighbours;
    figures[HTLR_FIGURE_MAX_RECEIVED_VALUES] = most->received;
    figures[HTLR_FIGURE_IMBALANCE] =
        sum->flops > 0 ? most->flops * matrix->partition.ranks / sum->flops : 1;
    figures[HTLR_FIGURE_LEVELS] = matrix->tree.levels;
    figures[HTLR_FIGURE_LEAF_CELLS] =
        (double)htlr_tree_cluster_cells(&matrix->tree, matrix->tree.levels - 1);
    figures[HTLR_FIGURE_MAX_BASIS] = 0;
    for (int level = 0; level < matrix->tree.levels; level++)
        figures[HTLR_FIGURE_MAX_BASIS] =
            fmax(figures[HTLR_FIGURE_MAX_BASIS], matrix->maps[level].basis);
    figures[HTLR_FIGURE_KERNEL_EVALUATIONS] = sum->evaluations;
}

htlr_status htlr_matrix_figures(const htlr_matrix *matrix, int64_t operator_bytes,
                                int64_t workspace_bytes, double figures[HTLR_FIGURES]) {
    double products[HTLR_MAX_LEVELS] = {0};
    for (int level = 0; level < matrix->tree.levels; level++)
        products[level] = matrix->blocks[level].products;
    tally sum =
        count_share(matrix, &matrix->share, products,
                    (double)(operator_bytes + matrix->arena.bytes + matrix->share.arena.bytes),
                    (double)(workspace_bytes + matrix->work.bytes));
    sum.evaluations = (double)matrix->evaluations;
    tally most = sum;
    HTLR_TRY(htlr_reduce(matrix->placement->comm, HTLR_OK, (double *)&sum, TALLIES, MPI_SUM));
    HTLR_TRY(htlr_reduce(matrix->placement->comm, HTLR_OK, (double *)&most, TALLIES, MPI_MAX));
    report(matrix, &sum, &most, figures);
    return HTLR_OK;
}

typedef union tallies {
    tally named;
    double all[TALLIES];
} tallies;

typedef struct planner {
    htlr_matrix *matrix;
    const htlr_scheme *scheme;
    tallies sum, most;
    int next; /* the first rank not yet counted */
    htlr_status status;
} planner;

/* Counts the ranks up to `end` as copies of the first of them. */
static void plan_up_to(planner *p, int end) {
    htlr_share *share = &p->matrix->share;
    double products[HTLR_MAX_LEVELS] = {0}, workspace = 0;
    if (p->next == end || p->status != HTLR_OK)
        return;
    htlr_arena_release(&share->arena);
    p->status = htlr_lay_out_share(p->matrix, p->next, share);
    if (p->status != HTLR_OK)
        return;
    for (int level = 0; level < p->matrix->tree.levels; level++)
        htlr_blocks_estimate(p->scheme, &share->stages[level], &products[level]);
    const double bytes = htlr_share_bytes(p->matrix, p->scheme, share, &workspace);
    const tallies one = {count_share(p->matrix, share, products, bytes, workspace)};
    for (int i = 0; i < TALLIES; i++) {
        p->sum.all[i] += one.all[i] * (end - p->next);
        p->most.all[i] = fmax(p->most.all[i], one.all[i]);
    }
    p->next = end;
}

/* The ranks that were skipped are empty, and all alike. */
static void plan_rank(void *context, int rank, const htlr_region *subdomain) {
    (void)subdomain;
    plan_up_to(context, rank);
    plan_up_to(context, rank + 1);
}

static htlr_status plan_ranks(htlr_matrix *matrix, const htlr_scheme *scheme,
                              double figures[HTLR_FIGURES]) {
    const htlr_region grid = htlr_region_of(matrix->partition.cells);
    planner p = {.matrix = matrix, .scheme = scheme};
    htlr_partition_visit(&matrix->partition, &grid, plan_rank, &p);
    plan_up_to(&p, matrix->partition.ranks);
    p.sum.named.evaluations = (double)scheme->evaluations;
    report(matrix, &p.sum.named, &p.most.named, figures);
    return p.status;
}

htlr_status htlr_matrix_plan(const htlr_placement *alone, const htlr_grid *grid,
                             const htlr_kernel *kernel, const htlr_method *method, int ranks,
                             double figures[HTLR_FIGURES]) {
    const htlr_hints hints = {0};
    htlr_scheme scheme = {0};
    htlr_matrix *matrix = calloc(1, sizeof *matrix);
    if (!matrix)
        return HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory");
    const int blas_threads = htlr_blas_threads(1);
    htlr_status status = htlr_prepare_matrix(alone, grid, kernel, method, &hints, &scheme, matrix);
    matrix->partition.ranks = ranks;
    if (status == HTLR_OK)
        status = plan_ranks(matrix, &scheme, figures);
    htlr_blas_threads(blas_threads);
    htlr_scheme_release(&scheme);
    htlr_matrix_destroy(matrix);
    return status;
}
