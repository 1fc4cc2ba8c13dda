/* K on scattered points: K[i][j] = k(target i, source j) times the weight of source j. */
#ifndef HTLR_POINTS_CLOUD_H
#define HTLR_POINTS_CLOUD_H

#include "matrix/matrix.h"
#include "points/correction.h"
#include "points/sites/subdomains.h"

typedef struct htlr_cloud htlr_cloud;

/* The arrays are borrowed until the cloud has been created. Each side has a point on some rank. */
typedef struct htlr_cloud_request {
    bool has_targets;
    htlr_given_points points[2]; /* by side */
    double lower[3], upper[3];   /* around those of all ranks; 0 past the dimension */
    const htlr_repetition
        *repetition; /* or NULL. It outlives the cloud, and the points are in its box. */
    const htlr_pair_correction *correction; /* NULL, or one that outlives the cloud */
} htlr_cloud_request;

/* Collective. The arguments are valid and the same on all ranks; `placement` outlives the cloud. */
htlr_status htlr_cloud_create(const htlr_placement *placement, const htlr_cloud_request *request,
                              const htlr_kernel *kernel, const htlr_method *method,
                              htlr_cloud **cloud);

/* These do as their namesakes in matrix/matrix.h. A channel is an array over this rank's points as
 * they were given, and a product takes one vector. */
void htlr_cloud_destroy(htlr_cloud *cloud);
htlr_status htlr_cloud_apply(htlr_cloud *cloud, const htlr_product *product);
void htlr_cloud_time(htlr_cloud *cloud, htlr_stopwatch *watch);
htlr_status htlr_cloud_view(const htlr_cloud *cloud, int level, htlr_level_view *view);
htlr_status htlr_cloud_figures(const htlr_cloud *cloud, int64_t operator_bytes,
                               int64_t workspace_bytes, double figures[HTLR_FIGURES]);

#endif
