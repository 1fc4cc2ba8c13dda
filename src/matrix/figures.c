/* Memory, work and traffic: counted on a built matrix, or planned for any number of ranks. Both
 * read the same stages. */
#include <math.h>
#include <stdlib.h>

#include "machine/blas.h"
#include "matrix/construct.h"
#include "matrix/share.h"
#include "parallel/collective.h"

/* One rank's, or the sums or the maxima over ranks. */
typedef struct tally {
    double operator_bytes, workspace_bytes, bytes, flops, neighbours, received, threads,
        evaluations, basis;
} tally;

enum { TALLIES = sizeof(tally) / sizeof(double) };

/* `scheme` is NULL once the share is built. */
static tally count_share(const htlr_matrix *matrix, const htlr_scheme *scheme,
                         const htlr_share *share, double operator_bytes, double workspace_bytes) {
    const int channels = htlr_inputs(matrix->shape);
    tally t = {.operator_bytes = operator_bytes + htlr_share_bytes(matrix, scheme, share),
               .workspace_bytes = workspace_bytes,
               .flops = channels * htlr_corrector_flops(&share->corrector, matrix->shape),
               .neighbours = share->peer_count,
               .received = (double)(channels * share->corrector.halo.received),
               .threads = matrix->placement->threads};
    t.bytes = t.operator_bytes + t.workspace_bytes;
    for (const htlr_stage *stage = share->stages; stage < share->stages + matrix->tree.levels;
         stage++) {
        const htlr_relay *halo = &stage->halo, *lineage = &stage->lineage;
        const htlr_count count = stage->backend->count(scheme, stage);
        t.flops += channels * count.flops;
        t.basis = fmax(t.basis, count.basis);
        t.received += (double)(channels * (halo->received * halo->rows +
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
    figures[HTLR_FIGURE_MAX_BASIS] = most->basis;
    figures[HTLR_FIGURE_KERNEL_EVALUATIONS] = sum->evaluations;
}

htlr_status htlr_matrix_figures(const htlr_matrix *matrix, int64_t operator_bytes,
                                int64_t workspace_bytes, double figures[HTLR_FIGURES]) {
    tally sum = count_share(matrix, NULL, &matrix->share, (double)operator_bytes,
                            (double)(workspace_bytes + matrix->work.bytes));
    sum.evaluations = (double)matrix->evaluations;
    tally most = sum;
    HTLR_TRY(htlr_reduce(matrix->placement->comm, HTLR_OK, (double *)&sum, TALLIES, MPI_SUM));
    HTLR_TRY(htlr_reduce(matrix->placement->comm, HTLR_OK, (double *)&most, TALLIES, MPI_MAX));
    report(matrix, &sum, &most, figures);
    return HTLR_OK;
}

_Static_assert((int)HTLR_MOST_LEVELS >= (int)HTLR_MAX_LEVELS, "a caller has room for any tree");

/* One rank's part of a level. */
static htlr_level_view view_share(const htlr_matrix *matrix, const htlr_scheme *scheme,
                                  const htlr_share *share, int level) {
    const htlr_stage *stage = &share->stages[level];
    const htlr_count count = stage->backend->count(scheme, stage);
    const int64_t *sides = matrix->tree.sides[level];
    const double own = stage->leaf ? htlr_corrector_flops(&share->corrector, matrix->shape) : 0;
    return (htlr_level_view){stage->backend->name,
                             {sides[0], sides[1], sides[2]},
                             count.basis,
                             htlr_level_bytes(matrix, scheme, share, level),
                             htlr_inputs(matrix->shape) * (count.flops + own),
                             matrix->levels[level].error_share};
}

htlr_status htlr_matrix_view(const htlr_matrix *matrix, int level, htlr_level_view *view) {
    *view = view_share(matrix, NULL, &matrix->share, level);
    double sums[] = {view->bytes, view->flops};
    HTLR_TRY(htlr_reduce(matrix->placement->comm, HTLR_OK, sums, 2, MPI_SUM));
    view->bytes = sums[0];
    view->flops = sums[1];
    return htlr_reduce(matrix->placement->comm, HTLR_OK, &view->basis, 1, MPI_MAX);
}

typedef union tallies {
    tally named;
    double all[TALLIES];
} tallies;

typedef struct planner {
    htlr_matrix *matrix;
    const htlr_scheme *scheme;
    tallies sum, most;
    htlr_level_view *views;
    int next; /* the first rank not yet counted */
    htlr_status status;
} planner;

/* Counts the ranks up to `end` as copies of the first of them. */
static void plan_up_to(planner *p, int end) {
    htlr_share *share = &p->matrix->share;

    if (p->next == end || p->status != HTLR_OK)
        return;
    htlr_arena_release(&share->arena);
    p->status = htlr_lay_out_share(p->matrix, p->scheme, p->next, share);
    if (p->status != HTLR_OK)
        return;
    const double workspace = htlr_workspace_bytes(p->matrix, share, htlr_widest(p->matrix->shape));
    const tallies one = {count_share(p->matrix, p->scheme, share, 0, workspace)};
    for (int i = 0; i < TALLIES; i++) {
        p->sum.all[i] += one.all[i] * (end - p->next);
        p->most.all[i] = fmax(p->most.all[i], one.all[i]);
    }
    for (int level = 0; level < p->matrix->tree.levels; level++) {
        const htlr_level_view before = p->next ? p->views[level] : (htlr_level_view){0};
        htlr_level_view *view = &p->views[level];
        *view = view_share(p->matrix, p->scheme, share, level);
        view->basis = fmax(before.basis, view->basis);
        view->bytes = before.bytes + view->bytes * (end - p->next);
        view->flops = before.flops + view->flops * (end - p->next);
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
                              double figures[HTLR_FIGURES], htlr_level_view *views) {
    const htlr_region grid = htlr_region_of(matrix->partition.cells);
    planner p = {.matrix = matrix, .scheme = scheme, .views = views};
    htlr_partition_visit(&matrix->partition, &grid, plan_rank, &p);
    plan_up_to(&p, matrix->partition.ranks);
    p.sum.named.evaluations = (double)matrix->evaluations;
    report(matrix, &p.sum.named, &p.most.named, figures);
    return p.status;
}

htlr_status htlr_matrix_plan(const htlr_placement *alone, const htlr_grid *grid,
                             const htlr_kernel *kernel, const htlr_method *method, int ranks,
                             double figures[HTLR_FIGURES],
                             htlr_level_view views[HTLR_MOST_LEVELS]) {
    const htlr_hints hints = {0};
    htlr_scheme scheme = {0};
    htlr_builder builder;
    HTLR_TRY(htlr_builder_begin(alone, grid, kernel, method, &builder));
    htlr_matrix *matrix = calloc(1, sizeof *matrix);
    if (!matrix)
        return HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory");
    htlr_blas_hold();
    htlr_status status = htlr_compile_matrix(&builder, &hints, &scheme, matrix);
    matrix->partition.ranks = ranks;
    matrix->evaluations = builder.evaluations;
    if (status == HTLR_OK)
        status = plan_ranks(matrix, &scheme, figures, views);
    htlr_blas_release();
    htlr_arena_release(&scheme.arena);
    htlr_builder_release(&builder);
    htlr_matrix_destroy(matrix);
    return status;
}
