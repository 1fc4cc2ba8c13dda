/* Rules for the mean over a simplex, and along the rays of a cone. All weights are positive. */
#ifndef HTLR_MESH_RULES_H
#define HTLR_MESH_RULES_H

enum { HTLR_SIMPLEX_RULES = 8, HTLR_MOST_SIMPLEX_POINTS = 216, HTLR_MOST_RAY_NODES = 64 };

/* A point is vertex 0, plus along[k] times the edge to vertex k + 1. */
typedef struct htlr_simplex_rule {
    int degree, count;
    double along[3][HTLR_MOST_SIMPLEX_POINTS], weights[HTLR_MOST_SIMPLEX_POINTS];
} htlr_simplex_rule;

/* For a dimension from 0 to 3. Degrees ascend with the level, from 1 to 11 or more. */
void htlr_make_simplex_rule(int dim, int level, htlr_simplex_rule *rule);

typedef struct htlr_jacobi_rule {
    int count;
    double nodes[HTLR_MOST_RAY_NODES], weights[HTLR_MOST_RAY_NODES];
} htlr_jacobi_rule;

/* Gauss's rule for the mean with the density t^p (1 - t)^q on [0, 1], for whole p and q. */
void htlr_gauss_jacobi(int count, int p, int q, htlr_jacobi_rule *rule);

#endif
