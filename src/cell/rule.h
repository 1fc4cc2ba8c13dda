/* A rule for the cells of a grid, once it has been chosen, and how it is applied. */
#ifndef HTLR_CELL_RULE_H
#define HTLR_CELL_RULE_H

#include "cell/reduced_rule.h"
#include "cell/sentinel.h"
#include "cell/shells.h"
#include "geometry/grid.h"

enum { HTLR_CELLS_AT_ONCE = 128 };

/* Panels of a scan: for a cell that stands for all, and for one of many. */
enum { HTLR_CLOSE_SCAN = 64, HTLR_QUICK_SCAN = 8 };

typedef struct htlr_product_rule {
    int face_order, ray_power;
    htlr_face_rule face;
    htlr_ray_rule ray;
    htlr_sentinel sentinel;
} htlr_product_rule;

typedef struct htlr_cell_rule htlr_cell_rule;

struct htlr_cell_rule {
    htlr_kernel kernel;
    htlr_grid grid;
    htlr_arena arena;
    enum { BY_CALLBACK, BY_CONSTANT, BY_PRODUCT, BY_SHELLS, BY_CONES, BY_PARTS } kind;
    htlr_cell_rule **parts; /* one for each number of a matrix */
    htlr_star cell;         /* about the origin */
    double allowance;
    htlr_goal goal; /* for a rough cell */
    htlr_integral constant;
    htlr_product_rule usual, finer;
    htlr_shell_rule shells;
    int sentinel_form;
    double usual_reading; /* no alarm, even where it is past the goal */
    int scan_panels;
    htlr_panel_rule panels; /* for the lines that search for a surface */
    bool wary; /* a surface cuts some cells, so each is searched for one that only dents it */
    htlr_reduced_rule reduced;
    int64_t setup_cost, cost; /* the second of the full rule */
    int64_t *rough_cost;      /* threads add to it through a const rule */
};

static inline const double *htlr_cell_sides(const htlr_cell_rule *rule) {
    return rule->grid.step + htlr_grid_first_axis(&rule->grid);
}

htlr_star htlr_cell_at(const htlr_cell_rule *rule, const double *centre);

/* Whether a sentinel's reading sends a cell with that integral on to a closer look. */
bool htlr_is_alarming(const htlr_cell_rule *rule, double reading, const htlr_integral *integral);

/* All of these add to `evaluations` what is beyond the cost of every cell. This sets *done if one
 * smooth surface passes through the cell or beside it, and the rule for that reaches the goal. */
htlr_status htlr_try_cut_cell(const htlr_cell_rule *rule, const double *centre,
                              htlr_integral *integral, bool *done, int64_t *evaluations);

/* By the adaptive cones. It fails where they miss the tolerance. */
htlr_status htlr_integrate_rough(const htlr_cell_rule *rule, const double *centre, int scan_panels,
                                 htlr_integral *integral, int64_t *evaluations);

/* At most HTLR_CELLS_AT_ONCE, whose centres are three doubles each. */
htlr_status htlr_apply_rule(const htlr_cell_rule *rule, int count, const double *centres,
                            htlr_integral *integrals, int64_t *evaluations);

#endif
