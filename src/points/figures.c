/* A cloud's memory, work and traffic. As on a grid, a row of the view has the blocks between the
 * children of a level's clusters. The last has all direct blocks. */
#include "base/numbers.h"
#include "parallel/collective.h"
#include "points/internal.h"
#include "points/sites/shares.h"

static double shared_flops(const htlr_cloud *cloud, int l) {
    const htlr_point_level *level = &cloud->blocks.levels[l];
    const htlr_schedule *s = &level->schedules[HTLR_TARGETS];
    const int offsets = htlr_offset_count(cloud->tree.dim);
    double work = 0;
    if (l < cloud->blocks.coarsest)
        return 0;
    for (int64_t i = 0; i < s->chunks * offsets && level->cores; i++)
        work += (double)(s->starts[i + 1] - s->starts[i]) * level->cores->works[i % offsets];
    const int rank = level->cores && work > 0 ? level->cores->rank : 0;
    for (int side = 0; side < 2; side++)
        work += (double)level->slots[htlr_side_of(cloud, side)] * htlr_side_channels(cloud, side) *
                level->size * (rank + cloud->tree.dim * level->basis.order);
    return 2 * work;
}

static double leaf_flops(const htlr_cloud *cloud) {
    double flops = cloud->blocks.direct_flops;
    for (int32_t i = 0; i < 2 * cloud->tree.owned; i++) {
        const htlr_cluster *cluster = &cloud->tree.clusters[i / 2];
        if (cluster->leaf && cluster->reached && cluster->level >= cloud->blocks.coarsest)
            flops += 2.0 * cluster->held[i % 2] * htlr_side_channels(cloud, i % 2) *
                     cloud->blocks.levels[cluster->level].size;
    }
    return flops;
}

static double basis_of(const htlr_point_level *level) {
    return level->cores ? level->cores->rank : level->size;
}

htlr_status htlr_cloud_view(const htlr_cloud *cloud, int level, htlr_level_view *view) {
    const htlr_point_blocks *b = &cloud->blocks;
    const bool last = level == cloud->tree.depth;
    const int64_t side = (int64_t)1 << (cloud->tree.depth - level);
    double sums[] = {
        last ? htlr_cloud_bytes(cloud) - (double)b->work.bytes : b->levels[level + 1].bytes,
        last ? leaf_flops(cloud) : shared_flops(cloud, level + 1), b->entries[0], b->entries[1]};
    for (int l = 0; last && l <= cloud->tree.depth; l++)
        sums[0] -= b->levels[l].bytes;
    HTLR_TRY(htlr_reduce(cloud->placement->comm, HTLR_OK, sums, 4, MPI_SUM));
    const char *direct = sums[3] == 0 ? "evaluated" : sums[2] == 0 ? "stored" : "partly stored";
    const double part = hypot(HTLR_INTERPOLATION_PART, HTLR_TRIMMING_PART);
    *view = (htlr_level_view){
        !last && b->levels[level + 1].cores ? "shared" : direct,
        {side, side, side},
        level < b->coarsest ? 0 : basis_of(&b->levels[level]),
        sums[0],
        sums[1],
        last || level + 1 < b->coarsest ? 0 : part * part / (cloud->tree.depth + 1 - b->coarsest)};
    return HTLR_OK;
}

htlr_status htlr_cloud_figures(const htlr_cloud *cloud, int64_t operator_bytes,
                               int64_t workspace_bytes, double figures[HTLR_FIGURES]) {
    const htlr_point_blocks *b = &cloud->blocks;
    double sums[HTLR_FIGURES] = {0};
    double *own = figures;
    for (int figure = 0; figure < HTLR_FIGURES; figure++)
        own[figure] = 0;
    own[HTLR_FIGURE_THREADS] = cloud->placement->threads;
    own[HTLR_FIGURE_OPERATOR_BYTES] =
        (double)(operator_bytes + cloud->tree.arena.bytes + b->arena.bytes);
    own[HTLR_FIGURE_WORKSPACE_BYTES] = (double)(workspace_bytes + b->work.bytes);
    own[HTLR_FIGURE_MAX_BYTES_PER_RANK] =
        own[HTLR_FIGURE_OPERATOR_BYTES] + own[HTLR_FIGURE_WORKSPACE_BYTES];
    own[HTLR_FIGURE_FLOPS] = leaf_flops(cloud);
    own[HTLR_FIGURE_MAX_NEIGHBOURS] = b->peers;
    own[HTLR_FIGURE_LEVELS] = cloud->tree.depth + 1;
    own[HTLR_FIGURE_LEAF_CELLS] = cloud->tree.leaf_size;
    own[HTLR_FIGURE_KERNEL_EVALUATIONS] = (double)cloud->evaluations;
    for (int l = b->coarsest; l <= cloud->tree.depth; l++) {
        own[HTLR_FIGURE_FLOPS] += shared_flops(cloud, l);
        own[HTLR_FIGURE_MAX_BASIS] = fmax(own[HTLR_FIGURE_MAX_BASIS], basis_of(&b->levels[l]));
    }
    for (int link = 0; link < b->link_count; link++)
        own[HTLR_FIGURE_MAX_RECEIVED_VALUES] +=
            (double)(htlr_inputs(cloud->shape) *
                     (b->links[link].values[HTLR_HERE] +
                      (link == HTLR_HALO ? 0 : b->links[link].values[HTLR_THERE])));
    HTLR_TRY(htlr_mpi(
        MPI_Allreduce(own, sums, HTLR_FIGURES, MPI_DOUBLE, MPI_SUM, cloud->placement->comm)));
    HTLR_TRY(htlr_reduce(cloud->placement->comm, HTLR_OK, figures, HTLR_FIGURES, MPI_MAX));
    figures[HTLR_FIGURE_IMBALANCE] =
        sums[HTLR_FIGURE_FLOPS] > 0
            ? figures[HTLR_FIGURE_FLOPS] * cloud->placement->ranks / sums[HTLR_FIGURE_FLOPS]
            : 1;
    const htlr_figure added[] = {HTLR_FIGURE_OPERATOR_BYTES, HTLR_FIGURE_WORKSPACE_BYTES,
                                 HTLR_FIGURE_FLOPS, HTLR_FIGURE_KERNEL_EVALUATIONS};
    for (size_t i = 0; i < sizeof added / sizeof *added; i++)
        figures[added[i]] = round(sums[added[i]]);
    return HTLR_OK;
}
