/* Measuring how well polynomials describe the kernel on an interaction's blocks.
 *
 * A view restricted to one block is a function of one point in a box. Its values at Gauss points
 * give its coefficients, whose decay shows the order needed. Samples can miss a narrow feature, so
 * the polynomial is then compared with the view at every cell of the box. */
#ifndef HTLR_SCHEME_PROBE_H
#define HTLR_SCHEME_PROBE_H

#include "measure/sampler.h"
#include "scheme/scheme.h"

/* What the probes of one level share. */
typedef struct htlr_prober {
    const htlr_scheme *scheme;
    int level;
    htlr_projection projections[HTLR_AXES][2]; /* for a whole cluster, and for the last one */
    /* For an invariant kernel: the couplings of htlr_difference_projection, and
     * [c][i] = their energy in row i. */
    const double *couplings[HTLR_AXES];
    htlr_mode_factor spreads[HTLR_AXES];
} htlr_prober;

htlr_status htlr_prober_prepare(const htlr_scheme *scheme, int level, double tolerance,
                                htlr_arena *arena, htlr_prober *prober);

/* Whether the clusters of an interaction are too close for a singular kernel to be smooth on them.
 */
bool htlr_touching(const htlr_tree *tree, int level, htlr_index offset);

/* For an invariant kernel: leaves the interaction's coefficients in the sampler,
 * [plane][c0][c1][c2], with each c below the interaction's order. Returns those degrees. */
htlr_status htlr_probe_coefficients(htlr_sampler *sampler, const htlr_prober *prober,
                                    const htlr_interaction *interaction, htlr_region *degrees);

/* Turns such coefficients into an estimate of the energy in each row of the block's core. */
htlr_status htlr_probe_row_energies(htlr_tensor *tensor, const htlr_prober *prober, int planes,
                                    const htlr_region *degrees);

/* Energies are for one row. Ranks combine their findings by maximum and their checks by sum. */
typedef struct htlr_finding {
    double energy;
    double tail;   /* in the highest degrees sampled; infinite where the kernel is not finite */
    double order;  /* points along an axis that are enough */
    double degree; /* total degree that is enough */
    double size;   /* terms that matter on a cluster */
} htlr_finding;

typedef struct htlr_check_sums {
    double residual, energy;
    double patch_residual, patch_energy; /* within the smallest patch */
} htlr_check_sums;

/* This rank's share of one interaction's probes. `negligible` is the energy that may be left out of
 * each of its rows. */
htlr_status htlr_probe_interaction(htlr_sampler *sampler, const htlr_prober *prober,
                                   const htlr_interaction *interaction, double negligible,
                                   int view_count, const htlr_view *views, htlr_finding *finding,
                                   htlr_check_sums *sums);

/* `negligible`, raised to the rounding error of a block with that energy as far as its
 * interaction's whole allowance permits. */
double htlr_above_noise(const htlr_interaction *interaction, double negligible, double energy);

#endif
