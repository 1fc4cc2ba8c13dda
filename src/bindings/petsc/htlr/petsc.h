/* An operator as a PETSc Mat, and its preconditioner as a PC. Needs PETSc 3.17 or later.
 *
 * All of it is in this header, so that it is compiled for the caller's own PETSc, with its scalars
 * and its indices. A failure of the library is raised as a PETSc error with the same message. */
#ifndef HTLR_PETSC_H
#define HTLR_PETSC_H

#include <petscksp.h>

#include "htlr/htlr.h"

#if !defined(PETSC_USE_REAL_DOUBLE)
#error "htlr needs a PETSc in double precision"
#endif

/* Collective. Builds the problem's operator as a Mat, which owns it. The sizes are those of
 * MatSetSizes: `local` may be PETSC_DECIDE, and `global` is the number of grid cells. Row i is the
 * cell with global index i. Sets the problem's distribution to the Mat's.
 *
 * With a matrix kernel the sizes still count cells. The kernel's shape gives the Mat's block sizes,
 * and block row i is cell i.
 *
 * Points and a mesh bring their own distribution: give PETSC_DECIDE for both sizes. With separate
 * targets the rows are the targets, and the columns the points. */
static inline PetscErrorCode htlr_petsc_create_mat(MPI_Comm comm, htlr_problem *problem,
                                                   PetscInt local, PetscInt global, Mat *mat);

/* Collective. A Mat whose local rows are the local unknowns of `op`, in any distribution and on a
 * mesh or points too, or its local targets if it has some. `comm` is the one that `op` was built
 * on, and `op` must outlive the Mat. */
static inline PetscErrorCode htlr_petsc_wrap_operator(MPI_Comm comm, htlr_operator *op, Mat *mat);

/* Local. The operator of such a Mat, for setting its coefficients. */
static inline PetscErrorCode htlr_petsc_get_operator(Mat mat, htlr_operator **op);

/* Collective. The preconditioner of such a Mat, for KSPSetPC. `method` is HTLR_CG for a symmetric
 * one, HTLR_DENSE for the exact inverse, and otherwise HTLR_GMRES. */
static inline PetscErrorCode htlr_petsc_create_pc(Mat mat, htlr_solve_method method, PC *pc);

/* ---- The implementation. Names that end in an underscore are private. ---- */

#if defined(PETSC_USE_COMPLEX)
#define HTLR_PETSC_SCALAR_ HTLR_COMPLEX
#else
#define HTLR_PETSC_SCALAR_ HTLR_REAL
#endif

#define HTLR_PETSC_CALL_(comm, call)                                                               \
    PetscCheck((call) == HTLR_OK, (comm), PETSC_ERR_LIB, "htlr: %s", htlr_error_message())

static inline PetscErrorCode htlr_petsc_get_operator(Mat mat, htlr_operator **op) {
    PetscContainer container = NULL;
    PetscFunctionBeginUser;
    PetscCall(PetscObjectQuery((PetscObject)mat, "htlr_operator", (PetscObject *)&container));
    PetscCheck(container, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "This Mat was not made by htlr");
    PetscCall(PetscContainerGetPointer(container, (void **)op));
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_apply_(Mat mat, htlr_mode mode, Vec x, Vec y) {
    htlr_operator *op = NULL;
    const PetscScalar *in = NULL;
    PetscScalar *out = NULL;
    PetscFunctionBeginUser;
    PetscCall(htlr_petsc_get_operator(mat, &op));
    PetscCall(VecGetArrayRead(x, &in));
    PetscCall(VecGetArrayWrite(y, &out));
    const htlr_status status = htlr_apply_general(op, mode, HTLR_PETSC_SCALAR_, 1, NULL,
                                                  (const double *)in, NULL, (double *)out);
    PetscCall(VecRestoreArrayWrite(y, &out));
    PetscCall(VecRestoreArrayRead(x, &in));
    HTLR_PETSC_CALL_(PetscObjectComm((PetscObject)mat), status);
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_mult_(Mat mat, Vec x, Vec y) {
    return htlr_petsc_apply_(mat, HTLR_FORWARD, x, y);
}

static inline PetscErrorCode htlr_petsc_mult_transpose_(Mat mat, Vec x, Vec y) {
    return htlr_petsc_apply_(mat, HTLR_TRANSPOSE, x, y);
}

static inline PetscErrorCode htlr_petsc_check_scalar_(MPI_Comm comm, const htlr_operator *op) {
    PetscFunctionBeginUser;
    PetscCheck(HTLR_PETSC_SCALAR_ == HTLR_COMPLEX || htlr_operator_scalar(op) == HTLR_REAL, comm,
               PETSC_ERR_SUP, "htlr: a complex operator needs a PETSc with complex scalars");
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_diagonal_(Mat mat, Vec diagonal) {
    htlr_operator *op = NULL;
    PetscScalar *values = NULL;
    PetscFunctionBeginUser;
    PetscCall(htlr_petsc_get_operator(mat, &op));
    PetscCall(htlr_petsc_check_scalar_(PetscObjectComm((PetscObject)mat), op));
    PetscCall(VecGetArrayWrite(diagonal, &values));
    const htlr_status status = htlr_operator_diagonal(op, (double *)values);
    /* The diagonal of a real operator fills half of a complex vector: spread it from the end. */
    if (status == HTLR_OK && htlr_operator_scalar(op) != HTLR_PETSC_SCALAR_)
        for (int64_t i = htlr_operator_local_size(op) * htlr_operator_rows(op) - 1; i >= 0; i--)
            values[i] = ((const double *)values)[i];
    PetscCall(VecRestoreArrayWrite(diagonal, &values));
    HTLR_PETSC_CALL_(PetscObjectComm((PetscObject)mat), status);
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_wrap_operator(MPI_Comm comm, htlr_operator *op, Mat *mat) {
    PetscInt local[2] = {0, 0}, global[2] = {0, 0};
    PetscContainer container = NULL;
    PetscFunctionBeginUser;
    PetscCheck(op, comm, PETSC_ERR_ARG_NULL, "htlr: the operator is NULL");
    PetscCall(htlr_petsc_check_scalar_(comm, op));
    const int blocks[2] = {htlr_operator_rows(op), htlr_operator_columns(op)};
    const int64_t all[2] = {htlr_operator_global_targets(op), htlr_operator_global_size(op)};
    const int64_t own[2] = {htlr_operator_local_targets(op), htlr_operator_local_size(op)};
    for (int k = 0; k < 2; k++) {
        PetscCall(PetscIntCast(all[k] * blocks[k], &global[k]));
        PetscCall(PetscIntCast(own[k] * blocks[k], &local[k]));
    }
    PetscCall(MatCreateShell(comm, local[0], local[1], global[0], global[1], op, mat));
    PetscCall(MatSetBlockSizes(*mat, blocks[0], blocks[1]));
    PetscCall(MatShellSetOperation(*mat, MATOP_MULT, (void (*)(void))htlr_petsc_mult_));
    PetscCall(MatShellSetOperation(*mat, MATOP_MULT_TRANSPOSE,
                                   (void (*)(void))htlr_petsc_mult_transpose_));
    PetscCall(MatShellSetOperation(*mat, MATOP_GET_DIAGONAL, (void (*)(void))htlr_petsc_diagonal_));

    /* Unlike a shell's context, this tells our matrices from all others. */
    PetscCall(PetscContainerCreate(comm, &container));
    PetscCall(PetscContainerSetPointer(container, op));
    PetscCall(PetscObjectCompose((PetscObject)*mat, "htlr_operator", (PetscObject)container));
    PetscCall(PetscContainerDestroy(&container));
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_destroy_mat_(Mat mat) {
    htlr_operator *op = NULL;
    PetscFunctionBeginUser;
    PetscCall(MatShellGetContext(mat, &op));
    htlr_operator_destroy(op);
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_create_mat(MPI_Comm comm, htlr_problem *problem,
                                                   PetscInt local, PetscInt global, Mat *mat) {
    PetscInt end = 0;
    htlr_operator *op = NULL;
    PetscFunctionBeginUser;
    if (local != PETSC_DECIDE || global != PETSC_DECIDE) {
        PetscCall(PetscSplitOwnership(comm, &local, &global));
        PetscCallMPI(MPI_Scan(&local, &end, 1, MPIU_INT, MPI_SUM, comm));
        HTLR_PETSC_CALL_(PETSC_COMM_SELF,
                         htlr_problem_set_local_range(problem, end - local, local));
    }
    HTLR_PETSC_CALL_(comm, htlr_operator_create(comm, problem, &op));
    const PetscErrorCode code = htlr_petsc_wrap_operator(comm, op, mat);
    if (code)
        htlr_operator_destroy(op);
    PetscCall(code);
    PetscCall(MatShellSetOperation(*mat, MATOP_DESTROY, (void (*)(void))htlr_petsc_destroy_mat_));
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_setup_pc_(PC pc) {
    htlr_solver *solver = NULL;
    PetscFunctionBeginUser;
    PetscCall(PCShellGetContext(pc, &solver));
    HTLR_PETSC_CALL_(PetscObjectComm((PetscObject)pc), htlr_solver_setup(solver));
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_apply_pc_(PC pc, Vec r, Vec z) {
    htlr_solver *solver = NULL;
    const PetscScalar *in = NULL;
    PetscScalar *out = NULL;
    PetscFunctionBeginUser;
    PetscCall(PCShellGetContext(pc, &solver));
    PetscCall(VecGetArrayRead(r, &in));
    PetscCall(VecGetArrayWrite(z, &out));
    const htlr_status status =
        htlr_precondition(solver, HTLR_PETSC_SCALAR_, 1, (const double *)in, (double *)out);
    PetscCall(VecRestoreArrayWrite(z, &out));
    PetscCall(VecRestoreArrayRead(r, &in));
    HTLR_PETSC_CALL_(PetscObjectComm((PetscObject)pc), status);
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_destroy_pc_(PC pc) {
    htlr_solver *solver = NULL;
    PetscFunctionBeginUser;
    PetscCall(PCShellGetContext(pc, &solver));
    htlr_solver_destroy(solver);
    PetscFunctionReturn(0);
}

static inline PetscErrorCode htlr_petsc_create_pc(Mat mat, htlr_solve_method method, PC *pc) {
    htlr_operator *op = NULL;
    htlr_solver *solver = NULL;
    PetscFunctionBeginUser;
    PetscCall(htlr_petsc_get_operator(mat, &op));
    PetscCall(PCCreate(PetscObjectComm((PetscObject)mat), pc));
    PetscCall(PCSetType(*pc, PCSHELL));
    PetscCall(PCShellSetName(*pc, "htlr"));
    PetscCall(PCShellSetSetUp(*pc, htlr_petsc_setup_pc_));
    PetscCall(PCShellSetApply(*pc, htlr_petsc_apply_pc_));
    PetscCall(PCShellSetDestroy(*pc, htlr_petsc_destroy_pc_));
    PetscCall(PCSetOperators(*pc, mat, mat));
    /* The solver needs the operator even if the KSP is later given other matrices. */
    PetscCall(PetscObjectCompose((PetscObject)*pc, "htlr_mat", (PetscObject)mat));
    HTLR_PETSC_CALL_(PETSC_COMM_SELF, htlr_solver_create(op, &solver));
    PetscCall(PCShellSetContext(*pc, solver));
    HTLR_PETSC_CALL_(PETSC_COMM_SELF, htlr_solver_set_method(solver, method));
    PetscFunctionReturn(0);
}

#endif
