/* Finds the charge on the unit square that holds it at potential 1, with PETSc's KSP. Its options
 * work as usual: mpirun -n 2 petsc_ksp -ksp_monitor -ksp_type bcgs */
#include <htlr/petsc.h>

enum { SIDE = 96 };

int main(int argc, char **argv) {
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));

    const int64_t shape[] = {SIDE, SIDE};
    htlr_problem *problem = NULL;
    PetscCheck(!htlr_problem_create(&problem) && !htlr_problem_set_grid(problem, 2, shape) &&
                   !htlr_problem_set_kernel(problem, "laplace") &&
                   !htlr_problem_set_tolerance(problem, 1e-9),
               PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", htlr_error_message());
    Mat mat = NULL;
    PC pc = NULL;
    PetscCall(htlr_petsc_create_mat(PETSC_COMM_WORLD, problem, PETSC_DECIDE, SIDE * SIDE, &mat));
    PetscCall(htlr_petsc_create_pc(mat, HTLR_GMRES, &pc));
    htlr_problem_destroy(problem);

    Vec density = NULL, potential = NULL;
    KSP ksp = NULL;
    PetscCall(MatCreateVecs(mat, &density, &potential));
    PetscCall(VecSet(potential, 1));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetPC(ksp, pc));
    PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
    PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 30));
    PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(KSPSolve(ksp, potential, density));

    PetscInt iterations = 0;
    PetscScalar sum = 0;
    PetscCall(KSPGetIterationNumber(ksp, &iterations));
    PetscCall(VecSum(density, &sum));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d iterations, charge %.3f\n", (int)iterations,
                          PetscRealPart(sum) / (SIDE * SIDE)));

    PetscCall(KSPDestroy(&ksp));
    PetscCall(PCDestroy(&pc));
    PetscCall(VecDestroy(&density));
    PetscCall(VecDestroy(&potential));
    PetscCall(MatDestroy(&mat));
    return PetscFinalize();
}
