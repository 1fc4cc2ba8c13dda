/* A cloud's life. The tree and the exact rows are made once; the blocks are made again, to a
 * tighter tolerance, if they fall short on those rows. */
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "machine/blas.h"
#include "parallel/collective.h"
#include "points/bases/cores.h"
#include "points/bases/orders.h"
#include "points/layout.h"
#include "points/rows.h"
#include "points/sites/shares.h"
#include "points/store.h"

enum { ATTEMPTS = 5, BYTES_TO_SORT = 120 /* for each point, while the tree is built */ };

static void report(const htlr_method *method, const char *activity, double fraction) {
    if (method->progress)
        method->progress(method->progress_context, activity, fraction);
}

/* A leaf's direct blocks should cost what its shared ones do. A core grows with the fourth power of
 * the digits in 3D, and is small otherwise. */
static int leaf_size(const htlr_cloud *cloud, double tolerance) {
    const double digits = -log10(tolerance),
                 cheap = cloud->kernel.callback && cloud->invariant ? 0.6 : 1;
    const double size = cloud->tree.dim == 3 ? 4.6 * digits * digits : 4.7 * digits;
    return (int)fmax(24, cloud->invariant ? cheap * size : fmax(size, 96));
}

static htlr_status take_request(htlr_cloud *cloud, const htlr_cloud_request *request,
                                double tolerance) {
    const htlr_given_points *sources = &request->points[HTLR_SOURCES];
    htlr_point_tree *tree = &cloud->tree;
    *tree = (htlr_point_tree){
        .dim = cloud->kernel.dim, .sides = 1 + request->has_targets, .clips = !cloud->invariant};
    tree->leaf_size = leaf_size(cloud, tolerance);
    tree->repetition = request->repetition;
    tree->stretches = tree->dim == 3 && cloud->invariant &&
                      !tree->repetition; /* where that gains more than it takes */
    memcpy(tree->lower, request->lower, sizeof tree->lower);
    memcpy(tree->upper, request->upper, sizeof tree->upper);
    HTLR_TRY(htlr_simd_select(&cloud->simd));

    HTLR_TRY(htlr_cloud_afford(
        cloud, BYTES_TO_SORT *
                   (double)(sources->count +
                            (request->has_targets ? request->points[HTLR_TARGETS].count : 0))));
    if (sources->weights) {
        cloud->weights = HTLR_TAKE(&tree->arena, sources->count, double);
        HTLR_TRY(tree->arena.status);
        memcpy(cloud->weights, sources->weights, sources->count * sizeof(double));
    }
    cloud->correction = request->correction;
    return HTLR_OK;
}

static void release_blocks(htlr_point_blocks *b) {
    htlr_links_disconnect(b->link_count, b->links, &b->graph);
    htlr_arena_release(&b->arena);
    htlr_arena_release(&b->work);
    memset(b, 0, sizeof *b);
}

static htlr_status build_blocks(htlr_cloud *cloud, const htlr_method *method, double typical) {
    htlr_shared_blocks shared = {0};
    HTLR_TRY(htlr_choose_orders(cloud, typical));
    HTLR_TRY(htlr_agree(cloud->placement->comm, htlr_make_cores(cloud)));
    report(method, "building", 0.4);
    htlr_status status = htlr_find_blocks(cloud, &shared);
    if (status == HTLR_OK)
        status = htlr_lay_out_cloud(cloud, &shared);
    htlr_arena_release(&shared.arena);
    HTLR_TRY(status);
    report(method, "building", 0.6);
    HTLR_TRY(htlr_store_blocks(cloud, method->storage));
    for (int thread = 0; thread < cloud->placement->threads; thread++)
        cloud->evaluations += cloud->blocks.workers[thread].evaluator.evaluations;
    return HTLR_OK;
}

static htlr_status reach_tolerance(htlr_cloud *cloud, const htlr_method *method,
                                   const htlr_exact_rows *rows) {
    const double goal = HTLR_CHECKED_PART * method->tolerance;
    double tolerance = method->tolerance, error = 0;
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        release_blocks(&cloud->blocks);
        cloud->blocks.tolerance = tolerance;
        HTLR_TRY(build_blocks(cloud, method, rows->typical));
        report(method, "checking", 0);
        HTLR_TRY(htlr_check_rows(cloud, rows, &error));
        if (error <= goal)
            return htlr_agree(cloud->placement->comm, htlr_store_far_images(cloud));
        if (tolerance == HTLR_TIGHTEST)
            break;
        tolerance = fmax(HTLR_TIGHTEST, tolerance * fmax(0.5 * goal / error, 1e-3));
    }
    return HTLR_FAIL(
        HTLR_ERROR_ACCURACY,
        "the tolerance %g is out of reach on these points: sampled rows still err by %.2g. "
        "The kernel has a feature too narrow for its samples, or loses digits to rounding",
        method->tolerance, error);
}

static htlr_status build(htlr_cloud *cloud, const htlr_cloud_request *request,
                         const htlr_method *method, htlr_arena *scratch) {
    MPI_Comm comm = cloud->placement->comm;
    htlr_exact_rows *rows = HTLR_TAKE(scratch, 1, htlr_exact_rows);
    int peers = 0;
    report(method, "building", 0);
    HTLR_TRY(htlr_agree(comm, rows ? take_request(cloud, request, method->tolerance)
                                   : HTLR_ERROR_MEMORY));
    HTLR_TRY(
        htlr_distribute_points(comm, request->points, &cloud->tree, cloud->gateways, cloud->gates));
    HTLR_TRY(htlr_links_connect(comm, cloud->tree.sides, cloud->gates, htlr_widest(cloud->shape),
                                &cloud->tree.arena, &cloud->gate_graph, &peers));
    HTLR_TRY(htlr_sum_exact_rows(cloud, scratch, rows));
    return reach_tolerance(cloud, method, rows);
}

htlr_status htlr_cloud_create(const htlr_placement *placement, const htlr_cloud_request *request,
                              const htlr_kernel *kernel, const htlr_method *method,
                              htlr_cloud **cloud) {
    htlr_arena scratch = {0};
    htlr_cloud *made = calloc(1, sizeof *made);
    htlr_status status =
        htlr_agree(placement->comm, made ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK) {
        made->placement = placement;
        made->kernel = htlr_pointwise(kernel);
        made->shape = htlr_kernel_shape(kernel);
        made->invariant = htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT);
        made->symmetric = htlr_kernel_is(kernel, HTLR_KERNEL_SYMMETRIC) && !request->has_targets;
        made->pair_work = (kernel->callback ? 40 : 10) +
                          10.0 * htlr_inputs(made->shape) * htlr_outputs(made->shape);
        made->memory_limit = (double)method->memory_limit;
        htlr_blas_hold();
        status = build(made, request, method, &scratch);
        htlr_blas_release();
    }
    htlr_arena_release(&scratch);
    if (status != HTLR_OK)
        htlr_cloud_destroy(made);
    *cloud = status == HTLR_OK ? made : NULL;
    return status;
}

void htlr_cloud_destroy(htlr_cloud *cloud) {
    if (!cloud)
        return;
    release_blocks(&cloud->blocks);
    htlr_links_disconnect(2, cloud->gates, &cloud->gate_graph);
    htlr_arena_release(&cloud->tree.arena);
    free(cloud);
}
