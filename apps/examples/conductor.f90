! Finds the charge on the unit square that holds it at potential 1. Each rank holds some columns
! of the array density(iy, ix).
program conductor
    use, intrinsic :: iso_c_binding
    use mpi_f08
    use htlr
    implicit none

    integer(c_int64_t), parameter :: nx = 96, ny = 96
    integer(c_int64_t) :: first, last
    integer :: provided, rank, ranks
    type(c_ptr) :: problem, op, solver
    real(c_double), allocatable :: potential(:, :), density(:, :)
    real(c_double) :: charge

    call MPI_Init_thread(MPI_THREAD_FUNNELED, provided)
    call MPI_Comm_rank(MPI_COMM_WORLD, rank)
    call MPI_Comm_size(MPI_COMM_WORLD, ranks)
    first = nx * rank / ranks + 1
    last = nx * (rank + 1) / ranks
    allocate (potential(ny, first:last), density(ny, first:last), source=1d0)

    ! The library's last coordinate runs fastest, and it counts from 0.
    call check(htlr_problem_create(problem))
    call check(htlr_problem_set_grid(problem, 2, [nx, ny]))
    call check(htlr_problem_set_local_range(problem, (first - 1) * ny, (last - first + 1) * ny))
    call check(htlr_problem_set_kernel(problem, "laplace"))
    call check(htlr_problem_set_tolerance(problem, 1d-9))
    call check(htlr_operator_create(MPI_COMM_WORLD%MPI_VAL, problem, op))
    call check(htlr_solver_create(op, solver))
    call check(htlr_solve(solver, HTLR_REAL, 1_c_int64_t, potential, density))

    call MPI_Allreduce(sum(density) / (nx * ny), charge, 1, MPI_DOUBLE_PRECISION, MPI_SUM, &
                       MPI_COMM_WORLD)
    if (rank == 0) then
        print "(i0, ' iterations, charge ', f0.3)", htlr_solver_iterations(solver), charge
    end if

    call htlr_solver_destroy(solver)
    call htlr_operator_destroy(op)
    call htlr_problem_destroy(problem)
    deallocate (potential, density)
    call MPI_Finalize()

contains

    subroutine check(status)
        integer(c_int), intent(in) :: status
        if (status /= HTLR_OK) error stop htlr_error_message()
    end subroutine

end program
