/* The bases of the levels, and how they nest: a function on a cluster, written on its children or
 * on a leaf's cells. */
#ifndef HTLR_SCHEME_BASIS_H
#define HTLR_SCHEME_BASIS_H

#include "scheme/scheme.h"
#include "tensor/modes.h"

/* Gives a level the products of polynomials of degree below `order` along each axis, and of total
 * degree at most `degree`. */
htlr_status htlr_polynomial_basis(htlr_scheme *scheme, int level, int order, int degree);

int htlr_term_parity(const htlr_scheme *scheme, htlr_term term);

/* The degrees that a basis uses, as a region from zero. */
htlr_region htlr_basis_degrees(const htlr_basis *basis);

static inline htlr_index htlr_term_index(htlr_term term) {
    return (htlr_index){{term.degrees[0], term.degrees[1], term.degrees[2]}};
}

/* The way down from one cluster. */
typedef struct htlr_refinement {
    const htlr_basis *basis;
    htlr_region degrees;
    htlr_region members;
    htlr_mode_factor factors[HTLR_AXES];
} htlr_refinement;

/* From `cluster`, whose extent may be clipped, to its cells or else to its children. */
htlr_status htlr_refinement_of(const htlr_scheme *scheme, int level, htlr_index cluster,
                               bool to_cells, htlr_arena *arena, htlr_refinement *refinement);

/* Leaves a function of the basis in the tensor: its values on the cells, in C order, or its
 * polynomials on the children, to be read with htlr_refined. */
htlr_status htlr_refine(const htlr_refinement *refinement, int function, htlr_tensor *tensor);
double htlr_refined(const htlr_refinement *refinement, const htlr_tensor *tensor, htlr_index child,
                    htlr_term term);

/* The coefficients of a cluster's members lie in "member order": the j-th of `rows` of the member
 * at m is row ((m0 * side1 + m1) * rows + j) * side2 + m2. A leaf's cell has one. */
static inline int64_t htlr_member_row(const htlr_region *members, int rows, htlr_index member,
                                      int j) {
    return ((member.at[0] * members->upper[1] + member.at[1]) * rows + j) * members->upper[2] +
           member.at[2];
}

/* Coefficients in each member of a cluster of this level. */
int htlr_member_rows(const htlr_scheme *scheme, int level);

/* transfer[function][member order]: the level's basis on `cluster` in terms of its members. Its
 * product with their coefficients gives the cluster's own. */
htlr_status htlr_basis_transfer(const htlr_simd_kernels *simd, const htlr_scheme *scheme, int level,
                                htlr_index cluster, double *transfer);

#endif
