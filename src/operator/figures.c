/* What an operator tells of itself. */
#include <math.h>

#include "operator/operator.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

/* ---- Warnings and figures ---- */

const char *htlr_operator_warning(const htlr_operator *op, int index) {
    return op && index >= 0 && index < op->warnings.count ? op->warnings.text[index] : NULL;
}

htlr_status htlr_check_figure(htlr_figure figure, const double *value) {
    if (!value)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the place for the figure is NULL");
    return (unsigned)figure < HTLR_FIGURES
               ? HTLR_OK
               : HTLR_FAIL(HTLR_ERROR_ARGUMENT, "there is no figure number %d", (int)figure);
}

htlr_status htlr_figures_of(const htlr_operator *op, int64_t operator_bytes,
                            int64_t workspace_bytes, double figures[HTLR_FIGURES]) {
    return op->scattered
               ? htlr_cloud_figures(op->cloud, operator_bytes, workspace_bytes, figures)
               : htlr_matrix_figures(op->matrix, operator_bytes, workspace_bytes, figures);
}

static int64_t bytes_beside_matrix(const htlr_operator *op) {
    return op->arena.bytes + op->unknowns->operator_bytes +
           (htlr_has_targets(op) ? op->targets->operator_bytes : 0);
}

htlr_status htlr_operator_figure(const htlr_operator *op, htlr_figure figure, double *value) {
    HTLR_TRY(htlr_operator_check_usable(op));
    const htlr_argument arguments[] = {{"which figure to give", figure}};
    double figures[HTLR_FIGURES];
    HTLR_TRY(HTLR_CONSENT(op->placement.comm, htlr_check_figure(figure, value), arguments));
    HTLR_TRY(htlr_figures_of(op, bytes_beside_matrix(op),
                             op->work.bytes + op->unknowns->workspace_bytes, figures));
    *value = figures[figure];
    return HTLR_OK;
}

/* ---- A look inside ---- */

_Static_assert((int)HTLR_PHASE_EXPANSION == (int)HTLR_EXPANDING, "a phase is a lap");

void htlr_present_view(const htlr_grid *grid, htlr_level_view *view) {
    for (int k = 0; k < HTLR_AXES; k++)
        view->sides[k] = k < grid->dim ? view->sides[k + htlr_grid_first_axis(grid)] : 1;
    view->bytes = round(view->bytes);
    view->flops = round(view->flops);
}

htlr_status htlr_operator_view(const htlr_operator *op, int *levels, htlr_level_view *rows) {
    HTLR_TRY(htlr_operator_check_usable(op));
    double figures[HTLR_FIGURES], own = (double)bytes_beside_matrix(op);
    HTLR_TRY(htlr_agree(op->placement.comm,
                        levels && rows
                            ? HTLR_OK
                            : HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the place for the view is NULL")));
    HTLR_TRY(htlr_reduce(op->placement.comm, HTLR_OK, &own, 1, MPI_SUM));
    HTLR_TRY(htlr_figures_of(op, 0, 0, figures));
    *levels = (int)figures[HTLR_FIGURE_LEVELS];
    for (int level = 0; level < *levels; level++) {
        HTLR_TRY(op->scattered ? htlr_cloud_view(op->cloud, level, &rows[level])
                               : htlr_matrix_view(op->matrix, level, &rows[level]));
        rows[level].bytes += level == *levels - 1 ? own : 0;
        htlr_present_view(&op->grid, &rows[level]);
    }
    return HTLR_OK;
}

htlr_status htlr_operator_set_timing(htlr_operator *op, int timed) {
    HTLR_REQUIRE(op, "the operator is NULL");
    if (timed)
        op->watch = (htlr_stopwatch){0};
    if (op->scattered)
        htlr_cloud_time(op->cloud, timed ? &op->watch : NULL);
    else
        htlr_matrix_time(op->matrix, timed ? &op->watch : NULL);
    return HTLR_OK;
}

htlr_status htlr_operator_phase_seconds(const htlr_operator *op, htlr_phase phase,
                                        double *seconds) {
    HTLR_REQUIRE(op && seconds, "the operator or the place for the seconds is NULL");
    HTLR_REQUIRE((unsigned)phase < HTLR_LAPS, "there is no phase number %d", (int)phase);
    *seconds = op->watch.seconds[phase];
    return HTLR_OK;
}
