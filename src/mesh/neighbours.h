/* Which cells are near each other. A cell's radius runs from its centroid to its farthest corner.
 * Two are near if their centroids are closer than a *reach* times the sum of their radii. A
 * separate target counts as having the radius of the cell. */
#ifndef HTLR_MESH_NEIGHBOURS_H
#define HTLR_MESH_NEIGHBOURS_H

#include "mesh/cell.h"
#include "operator/unknowns.h"

typedef struct htlr_ball {
    htlr_point centre;
    double radius;
} htlr_ball;

/* A cell on its way between ranks. A target has no corners and no radius. */
typedef struct htlr_neighbour {
    uint64_t box;
    htlr_member member;
    htlr_ball ball;
    htlr_mesh_cell cell;
} htlr_neighbour;

enum { HTLR_SIZE_LEVELS = 1024 };

/* The rows whose home is this rank, and all cells that may be their partners. */
typedef struct htlr_neighbourhood {
    double reach;
    int level_count, levels[HTLR_SIZE_LEVELS]; /* that have a cell on any rank */
    int64_t row_count, count;
    htlr_neighbour *rows, *cells; /* the cells by ascending box */
    htlr_ball *balls;             /* of the cells, close together for the search */
    int64_t box_count, *starts;
    uint64_t *boxes;
} htlr_neighbourhood;

/* Collective. The rows are the `targets`, or without them the cells. Arrays are from the arena. */
htlr_status htlr_gather_neighbours(const htlr_placement *placement, const htlr_mesh_cells *cells,
                                   int64_t first_index, const htlr_unknowns *targets,
                                   htlr_arena *arena, htlr_neighbourhood *around);

/* Local. Counts the cells that are near a row and larger than it, and lists them unless `partners`
 * is NULL. *own becomes the row's own number among the cells; that of a target is left. */
int64_t htlr_list_partners(const htlr_neighbourhood *around, const htlr_neighbour *row,
                           int32_t *partners, int32_t *own);

#endif
