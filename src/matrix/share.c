#include "matrix/share.h"

#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"

htlr_seat htlr_seat_of(const htlr_matrix *matrix, int rank) {
    return (htlr_seat){matrix->placement, &matrix->tree, &matrix->partition, rank,
                       htlr_partition_subdomain(&matrix->partition, rank)};
}

htlr_relay *htlr_share_relay(const htlr_matrix *matrix, htlr_share *share, int i) {
    if (i >= 2 * matrix->tree.levels)
        return i == 2 * matrix->tree.levels ? &share->corrector.halo : NULL;
    return i % 2 ? &share->stages[i / 2].lineage : &share->stages[i / 2].halo;
}

static int ascending(const void *a, const void *b) {
    return *(const int *)a - *(const int *)b;
}

static htlr_status list_peers(const htlr_matrix *matrix, htlr_share *share) {
    const htlr_relay *relay = NULL;
    int count = 0;
    for (int i = 0; (relay = htlr_share_relay(matrix, share, i)); i++)
        count += relay->count;
    int *peers = share->peers = HTLR_TAKE(&share->arena, count, int);
    if (!peers)
        return HTLR_ERROR_MEMORY;
    for (int i = 0; (relay = htlr_share_relay(matrix, share, i)); i++)
        for (int leg = 0; leg < relay->count; leg++)
            *peers++ = relay->legs[leg].peer;
    qsort(share->peers, count, sizeof *peers, ascending);
    share->peer_count = 0;
    for (int i = 0; i < count; i++)
        if (!i || share->peers[i] != share->peers[i - 1])
            share->peers[share->peer_count++] = share->peers[i];
    return HTLR_OK;
}

htlr_status htlr_lay_out_share(const htlr_matrix *matrix, const htlr_scheme *scheme, int rank,
                               htlr_share *share) {
    const htlr_seat seat = htlr_seat_of(matrix, rank);
    share->subdomain = seat.subdomain;
    share->scratch_size = 0;
    for (int level = 0; level < matrix->tree.levels; level++) {
        htlr_stage *stage = &share->stages[level];
        *stage = (htlr_stage){.backend = matrix->levels[level].backend,
                              .blocks = matrix->levels[level].blocks,
                              .level = level,
                              .leaf = htlr_is_leaf_level(scheme, level)};
        HTLR_TRY(stage->backend->lay_out(&seat, &share->arena, stage));
        share->scratch_size = htlr_max(share->scratch_size, htlr_whole_packs(stage->scratch_size));
    }
    HTLR_TRY(htlr_corrector_lay_out(&seat, matrix->shape, &scheme->correction, &share->arena,
                                    &share->corrector));
    share->scaler.copy =
        scheme->scalings ? htlr_array_of_lines(&share->subdomain, 1, NULL) : (htlr_array){0};
    return list_peers(matrix, share);
}

double htlr_level_bytes(const htlr_matrix *matrix, const htlr_scheme *scheme,
                        const htlr_share *share, int level) {
    const htlr_stage *stage = &share->stages[level];
    double bytes =
        (double)matrix->levels[level].arena.bytes + stage->backend->count(scheme, stage).bytes;
    if (stage->leaf)
        bytes += (double)(share->arena.bytes + sizeof *matrix);
    if (stage->leaf && share->corrector.varies)
        bytes += (double)htlr_region_size(&share->subdomain) * htlr_planes(matrix->shape) *
                 (1 + 2 * share->scaler.copy.rows) * sizeof(double);
    return bytes;
}

double htlr_share_bytes(const htlr_matrix *matrix, const htlr_scheme *scheme,
                        const htlr_share *share) {
    double bytes = 0;
    for (int level = 0; level < matrix->tree.levels; level++)
        bytes += htlr_level_bytes(matrix, scheme, share, level);
    return bytes;
}

static int64_t bind_share(const htlr_matrix *matrix, htlr_share *share, int channels,
                          double *space) {
    int64_t used = share->scratch_size * matrix->placement->threads;
    for (htlr_stage *stage = share->stages; stage < share->stages + matrix->tree.levels; stage++)
        used += stage->backend->bind(stage, channels, space ? space + used : NULL);
    share->scaler.copy.data =
        htlr_carve(space, &used, share->scaler.copy.channel_stride * channels);
    return used + htlr_corrector_bind(&share->corrector, channels, space ? space + used : NULL);
}

double htlr_workspace_bytes(const htlr_matrix *matrix, htlr_share *share, int channels) {
    return (double)bind_share(matrix, share, channels, NULL) * sizeof(double);
}

/* The sources off the grid must read as zero, so a new layout starts from zeros. */
htlr_status htlr_prepare_workspace(htlr_matrix *matrix, int channels) {
    if (channels == matrix->channels)
        return HTLR_OK;
    const int64_t size = bind_share(matrix, &matrix->share, channels, NULL);
    matrix->channels = 0;
    if (channels > matrix->most_channels) {
        matrix->most_channels = 0;
        htlr_arena_release(&matrix->work);
        matrix->space = HTLR_TAKE(&matrix->work, size, double);
        HTLR_TRY(htlr_agree(matrix->placement->comm, matrix->work.status));
        matrix->most_channels = channels;
    } else {
        memset(matrix->space, 0, size * sizeof(double));
    }
    bind_share(matrix, &matrix->share, channels, matrix->space);
    matrix->channels = channels;
    return HTLR_OK;
}
