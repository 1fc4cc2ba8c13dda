! The Fortran module: array order, a kernel in Fortran, complex vectors, strings and communicators.
module fortran_kernel
    use, intrinsic :: iso_c_binding
    use htlr, only: htlr_text
    implicit none
    character(60) :: last_activity = ""
contains

    subroutine progress(context, activity, fraction) bind(c)
        type(c_ptr), value :: context, activity
        real(c_double), value :: fraction
        if (fraction >= 0 .and. .not. c_associated(context)) last_activity = htlr_text(activity)
    end subroutine

    ! Linear in y, so that its integral over a cell is its value at the centre times the area.
    pure real(c_double) function k(x, y)
        real(c_double), intent(in) :: x(2), y(2)
        k = exp(x(1) - 2 * x(2)) * (1 + y(1)) + x(1) * y(2)
    end function

    integer(c_int) function kernel(context, dim, count, x, y, values) bind(c)
        type(c_ptr), value :: context
        integer(c_int), value :: dim
        integer(c_int64_t), value :: count
        real(c_double), intent(in) :: x(count, dim), y(count, dim)
        real(c_double), intent(out) :: values(count)
        integer(c_int64_t) :: i
        do i = 1, count
            values(i) = k(x(i, :), y(i, :))
        end do
        kernel = merge(1, 0, c_associated(context))
    end function

    ! Two rows and three columns, each number a multiple of k.
    integer(c_int) function matrix_kernel(context, dim, count, x, y, values) bind(c)
        type(c_ptr), value :: context
        integer(c_int), value :: dim
        integer(c_int64_t), value :: count
        real(c_double), intent(in) :: x(count, dim), y(count, dim)
        real(c_double), intent(out) :: values(3, 2, count)
        integer(c_int64_t) :: i
        do i = 1, count
            values(:, :, i) = k(x(i, :), y(i, :)) * reshape([1, 2, 3, 4, 5, 6], [3, 2])
        end do
        matrix_kernel = merge(1, 0, c_associated(context))
    end function

end module

program test_fortran
    use, intrinsic :: iso_c_binding
    use mpi_f08
    use htlr
    use fortran_kernel
    implicit none

    call MPI_Init()
    call strings_pass_both_ways()
    call products_match_direct_sums()
    call levels_and_phases_are_seen()
    call files_pass_both_ways()
    call fields_have_their_components_first()
    call quadrature_and_self_are_taken()
    call points_act_on_targets()
    call a_mesh_tells_of_itself()
    call the_machine_is_described()
    call MPI_Finalize()

contains

    subroutine ok(status)
        integer(c_int), intent(in) :: status
        if (status /= HTLR_OK) error stop htlr_error_message()
    end subroutine

    subroutine refused(status, expected, words)
        integer(c_int), intent(in) :: status, expected
        character(*), intent(in) :: words
        if (status /= expected) error stop "wrong status for "//words
        if (index(htlr_error_message(), words) == 0) error stop htlr_error_message()
    end subroutine

    subroutine strings_pass_both_ways()
        type(c_ptr) :: problem, op, mesh
        character(40) :: padded = "yukawa:kappa=2"
        if (len(htlr_version()) < 5 .or. verify(htlr_version(), "0123456789.") /= 0) error stop 1
        call ok(htlr_problem_create(problem))
        call ok(htlr_problem_set_grid(problem, 2, [4_c_int64_t, 4_c_int64_t]))
        call refused(htlr_problem_set_kernel(problem, "laplase"), HTLR_ERROR_ARGUMENT, "laplase")
        call ok(htlr_problem_set_kernel(problem, padded))
        call refused(htlr_operator_create(MPI_COMM_NULL%MPI_VAL, problem, op), &
                     HTLR_ERROR_ARGUMENT, "MPI_COMM_NULL")
        call refused(htlr_mesh_read(MPI_COMM_WORLD%MPI_VAL, "absent.msh ", mesh), &
                     HTLR_ERROR_INPUT, "absent.msh")
        call ok(htlr_problem_set_box(problem, 2, [0d0, 0d0], [1d0, 50d0]))
        call ok(htlr_operator_create(MPI_COMM_WORLD%MPI_VAL, problem, op))
        if (index(htlr_operator_warning(op, 0)//htlr_operator_warning(op, 1), &
                  "50 times as long") == 0) error stop "no warning of long cells"
        if (len(htlr_operator_warning(op, 2)) /= 0) error stop "a warning too many"
        call htlr_operator_destroy(op)
        call ok(htlr_problem_set_kernel(problem, "yukawa:kappa=2+1i"))
        call ok(htlr_operator_create(MPI_COMM_WORLD%MPI_VAL, problem, op))
        if (htlr_operator_scalar(op) /= HTLR_COMPLEX) error stop "a complex kappa was not seen"
        call htlr_operator_destroy(op)
        call htlr_problem_destroy(problem)
    end subroutine

    ! The last rank has all the targets, and the first no point.
    subroutine points_act_on_targets()
        integer, parameter :: n = 90, m = 40
        type(c_ptr) :: problem, op, input
        real(c_double) :: x(2, n), w(n), y(2, m), u(n), f(m), dense(m, n), expected(n), back(2, m)
        integer :: rank, ranks, i, j, lo, hi, own
        call MPI_Comm_rank(MPI_COMM_WORLD, rank)
        call MPI_Comm_size(MPI_COMM_WORLD, ranks)
        x = reshape([(sin(1d0 * i), i = 1, 2 * n)], [2, n])
        y = reshape([(cos(5d0 * i), i = 1, 2 * m)], [2, m])
        w = [(1d0 / j, j = 1, n)]
        dense = reshape([((k(y(:, i), x(:, j)), i = 1, m), j = 1, n)], [m, n])
        lo = n * max(rank - 1, 0) / (ranks - 1) + 1
        hi = n * rank / (ranks - 1)
        own = merge(m, 0, rank == ranks - 1)

        call ok(htlr_problem_create(problem))
        call ok(htlr_problem_set_kernel_callback(problem, c_funloc(kernel), c_null_ptr, &
                                                 HTLR_KERNEL_FINITE))
        call ok(htlr_problem_set_tolerance(problem, 1d-11))
        call ok(htlr_problem_set_points(problem, 2, int(hi - lo + 1, c_int64_t), x(:, lo:hi), &
                                        w(lo:hi)))
        call ok(htlr_problem_set_targets(problem, int(own, c_int64_t), y))
        call ok(htlr_operator_create(MPI_COMM_WORLD%MPI_VAL, problem, op))
        if (htlr_operator_global_targets(op) /= m) error stop "the targets are miscounted"
        if (htlr_operator_local_targets(op) /= own) error stop "this rank's are miscounted"
        call ok(htlr_apply(op, x(1, lo:hi), f))
        if (.not. all(abs(f(:own) - matmul(dense(:own, :), w * x(1, :))) < 1d-8)) &
            error stop "the product on targets is wrong"
        call ok(htlr_write_target_fields(op, "targets.csv", 0, HTLR_REAL, 2, 1_c_int64_t, y))
        call ok(htlr_input_open_points(MPI_COMM_WORLD%MPI_VAL, "targets.csv", 0, input))
        if (htlr_input_size(input) /= m) error stop "the file's points are miscounted"
        if (htlr_input_components(input) /= 2) error stop "their coordinates are miscounted"
        call refused(htlr_input_read_in_turn(input, 1_c_int64_t, HTLR_REAL, back), &
                     HTLR_ERROR_ARGUMENT, "the ranks take")
        call ok(htlr_input_read_in_turn(input, int(merge(m, 0, rank == 0), c_int64_t), HTLR_REAL, &
                                        back))
        if (rank == 0 .and. .not. all(abs(back - y) <= 0)) error stop "other points came back"
        call htlr_input_close(input)
        call htlr_operator_destroy(op)

        call ok(htlr_problem_set_points(problem, 2, int(hi - lo + 1, c_int64_t), x(:, lo:hi)))
        call ok(htlr_problem_set_targets(problem, int(own, c_int64_t), y))
        call ok(htlr_operator_create(MPI_COMM_WORLD%MPI_VAL, problem, op))
        call ok(htlr_apply_general(op, HTLR_TRANSPOSE, HTLR_REAL, 1_c_int64_t, x=y(2, :), &
                                   y=u(lo:hi)))
        expected = matmul(y(2, :), dense)
        if (.not. all(abs(u(lo:hi) - expected(lo:hi)) < 1d-8)) error stop "its transpose is wrong"
        call htlr_operator_destroy(op)
        call htlr_problem_destroy(problem)
    end subroutine

    subroutine levels_and_phases_are_seen()
        type(c_ptr) :: problem, op
        type(htlr_level_view), allocatable :: rows(:), planned(:)
        integer(c_int), parameter :: asked(2) = [HTLR_FIGURE_LEAF_CELLS, HTLR_FIGURE_FLOPS]
        real(c_double) :: u(64 * 32), seconds, flops, figures(2)
        integer :: ranks
        call ok(htlr_problem_create(problem))
        call ok(htlr_problem_set_grid(problem, 2, [64_c_int64_t, 32_c_int64_t]))
        call ok(htlr_problem_set_kernel(problem, "gaussian"))
        call ok(htlr_problem_set_fixed_rank(problem, 3, 8, HTLR_WEAK))
        call ok(htlr_operator_create(MPI_COMM_WORLD%MPI_VAL, problem, op))
        call ok(htlr_operator_view(op, rows))
        if (any(rows(1)%sides /= [64, 32, 1])) error stop "the root is wrong"
        associate (leaf => rows(size(rows)))
            if (any(leaf%sides /= [8, 8, 1]) .or. nint(leaf%basis) /= 9 .or. leaf%flops <= 0 &
                .or. leaf%backend /= "shared") error stop "the leaves are wrong"
        end associate
        call MPI_Comm_size(MPI_COMM_WORLD, ranks)
        call ok(htlr_operator_figure(op, HTLR_FIGURE_FLOPS, flops))
        call ok(htlr_plan(problem, ranks, 2, asked, figures))
        if (any(abs(figures - [64d0, flops]) > 1)) error stop "the plan is wrong"
        call ok(htlr_plan_view(problem, ranks, 2, asked, figures, planned))
        if (any(abs(planned%flops - rows%flops) > 1)) error stop "the plan's rows are wrong"
        call refused(htlr_plan_view(problem, 0, 2, asked, figures, planned), HTLR_ERROR_ARGUMENT, &
                     "0 ranks")
        u = 1
        call ok(htlr_operator_set_timing(op, 1))
        call ok(htlr_apply(op, (u), u))
        call ok(htlr_operator_phase_seconds(op, HTLR_PHASE_NEAR, seconds))
        if (.not. seconds > 0) error stop "the clock stood still"
        call htlr_operator_destroy(op)
        call htlr_problem_destroy(problem)
    end subroutine

    ! Each entry is made from its global index. The solve is there for its results.
    subroutine files_pass_both_ways()
        integer(c_int64_t), parameter :: grid(2) = [24, 10]
        type(c_ptr) :: problem, op, input, solver
        integer(c_int64_t) :: indices(240), n
        complex(c_double_complex), allocatable :: u(:, :), back(:, :)
        real(c_double), allocatable :: history(:)
        call ok(htlr_problem_create(problem))
        call ok(htlr_problem_set_grid(problem, 2, grid))
        call ok(htlr_problem_set_kernel(problem, "gaussian"))
        call ok(htlr_operator_create(MPI_COMM_WORLD%MPI_VAL, problem, op))
        n = htlr_operator_local_size(op)
        call ok(htlr_operator_indices(op, 0_c_int64_t, n, indices))
        allocate (u(n, 2), back(n, 2))
        u(:, 1) = indices(:n)
        u(:, 2) = (0d0, 1d0) * u(:, 1)

        call ok(htlr_check_writable(MPI_COMM_WORLD%MPI_VAL, "fortran.npy  "))
        call refused(htlr_check_writable(MPI_COMM_WORLD%MPI_VAL, "absent/u.npy"), &
                     HTLR_ERROR_OUTPUT, "absent/u.npy")
        call ok(htlr_write_vectors(op, "fortran.npy  ", HTLR_ARRAY_STACKED, HTLR_COMPLEX, &
                                   2_c_int64_t, u))
        call refused(htlr_input_open(MPI_COMM_WORLD%MPI_VAL, "fortran.npy", 2, grid(2:1:-1), &
                                     input), HTLR_ERROR_INPUT, "(2, 24, 10)")
        call ok(htlr_input_open(MPI_COMM_WORLD%MPI_VAL, "fortran.npy", htlr_operator_dim(op), &
                                grid, input))
        if (htlr_input_vectors(input) /= 2) error stop "the file has other vectors"
        if (htlr_input_scalar(input) /= HTLR_COMPLEX) error stop "the file is not complex"
        if (htlr_input_array(input) /= HTLR_ARRAY_STACKED) error stop "the file has another shape"
        call ok(htlr_input_read(input, op, HTLR_COMPLEX, back))
        if (any(abs(back - u) > 0)) error stop "the file has other values"
        call htlr_input_close(input)

        call ok(htlr_operator_set_constant(op, HTLR_DIAG, 1d0, 0d0))
        call ok(htlr_solver_create(op, solver))
        if (size(htlr_solver_history(solver)) /= 0) error stop "a history before the solve"
        call ok(htlr_solve(solver, HTLR_COMPLEX, 1_c_int64_t, u, back))
        allocate (history, source=htlr_solver_history(solver))
        if (size(history) /= htlr_solver_iterations(solver) + 1) error stop "the history's length"
        if (abs(history(1) - 1) > 0 .or. history(size(history)) > 1d-8) error stop "its values"
        if (htlr_solver_levels(solver) /= 0) error stop "a preconditioner for the second kind"
        call htlr_solver_destroy(solver)
        call htlr_operator_destroy(op)
        call htlr_problem_destroy(problem)
    end subroutine

    ! Rank r holds the rectangle from (r, 0) to (r + 1, 2).
    subroutine a_mesh_tells_of_itself()
        type(c_ptr) :: mesh
        integer :: rank, ranks
        real(c_double) :: volumes(1), upper(2)
        call MPI_Comm_rank(MPI_COMM_WORLD, rank)
        call MPI_Comm_size(MPI_COMM_WORLD, ranks)
        call ok(htlr_mesh_create(MPI_COMM_WORLD%MPI_VAL, 2, 4_c_int64_t, &
                                 1d0 * [rank, 0, rank + 1, 0, rank + 1, 2, rank, 2], 1_c_int64_t, &
                                 [4], int([0, 1, 2, 3], c_int64_t), mesh))
        if (any([htlr_mesh_global_size(mesh), htlr_mesh_local_size(mesh), &
                 htlr_mesh_first_index(mesh)] /= [ranks, 1, rank])) error stop "the mesh's sizes"
        if (htlr_mesh_dim(mesh) /= 2) error stop "the mesh's dimension"
        call ok(htlr_mesh_volumes(mesh, volumes))
        call ok(htlr_mesh_grid(mesh, 2d0, upper=upper))
        if (any(abs([volumes, upper] - [2, ranks, 2]) > 1d-9)) error stop "the mesh's measures"
        if (len(htlr_mesh_warning(mesh, 2d0, 0)) /= 0) error stop "a warning of an even mesh"
        call ok(htlr_mesh_write_vtu(mesh, "fortran.vtu ", "area ", HTLR_REAL, 1_c_int64_t, volumes))
        call refused(htlr_mesh_write_vtu(mesh, "absent/u.vtu", "area", HTLR_REAL, 1_c_int64_t, &
                                         volumes), HTLR_ERROR_OUTPUT, "absent/u.vtu")
        call htlr_mesh_destroy(mesh)
    end subroutine

    subroutine fields_have_their_components_first()
        integer(c_int64_t), parameter :: grid(2) = [5, 4]
        type(c_ptr) :: problem, op, input
        integer(c_int) :: rows, columns
        real(c_double) :: u(3, 4, 5), f(2, 4, 5), back(2, 4, 5), x(2)
        character(40) :: path
        integer :: i, j
        call ok(htlr_problem_create(problem))
        call ok(htlr_problem_set_grid(problem, 2, grid))
        call ok(htlr_problem_set_kernel_callback(problem, c_funloc(matrix_kernel), c_null_ptr, 0))
        call ok(htlr_problem_set_kernel_shape(problem, 2, 3))
        call ok(htlr_problem_kernel_shape(problem, rows, columns))
        call ok(htlr_operator_create(MPI_COMM_SELF%MPI_VAL, problem, op))
        if (any([rows, columns, htlr_operator_rows(op), htlr_operator_columns(op)] &
                /= [2, 3, 2, 3])) error stop "the kernel's shape"
        call ok(htlr_operator_set_blocks(op, HTLR_RIGHT, HTLR_REAL, 3, 1, 1, [1d0, 10d0, 100d0]))
        u = 1
        call ok(htlr_apply(op, u, f))
        do i = 1, 5
            do j = 1, 4
                x = [(i - 0.5d0) / 5, (j - 0.5d0) / 4]
                if (any(abs(f(:, j, i) / k(x, [0.5d0, 0.5d0]) / [321, 654] - 1) > 1d-6)) &
                    error stop "the product with a field"
            end do
        end do
        call MPI_Comm_rank(MPI_COMM_WORLD, i)
        write (path, "(a, i0, a)") "fortran_field_", i, ".npy"
        call ok(htlr_write_fields(op, path, 0, HTLR_REAL, 2, 1_c_int64_t, f))
        call ok(htlr_input_open_field(MPI_COMM_SELF%MPI_VAL, path, 2, grid, 2, 1, input))
        call ok(htlr_input_read(input, op, HTLR_REAL, back))
        if (any(abs(back - f) > 0)) error stop "a field in a file"
        call htlr_input_close(input)
        open (newunit=i, file=path)
        close (i, status="delete")
        call htlr_operator_destroy(op)
        call htlr_problem_destroy(problem)
    end subroutine

    ! Two cubes, with OOMMF's entry between them.
    subroutine quadrature_and_self_are_taken()
        type(c_ptr) :: problem, op
        real(c_double) :: u(3, 2), f(3, 2)
        call ok(htlr_problem_create(problem))
        call ok(htlr_problem_set_grid(problem, 3, int([2, 1, 1], c_int64_t)))
        call ok(htlr_problem_set_box(problem, 3, [0d0, 0d0, 0d0], [2d0, 1d0, 1d0]))
        call ok(htlr_problem_set_kernel(problem, "laplace-hessian"))
        call ok(htlr_problem_set_quadrature(problem, HTLR_QUADRATURE_GALERKIN))
        call ok(htlr_problem_set_self(problem, 5d0, 0d0))
        call ok(htlr_operator_create(MPI_COMM_SELF%MPI_VAL, problem, op))
        u = 0
        u(1, 1) = 1
        call ok(htlr_apply(op, u, f))
        if (any(abs(f(1, :) - [5d0, 0.13501718054449527d0]) > 1d-5)) error stop "the quadrature"
        call htlr_operator_destroy(op)
        ! In a film that is magnetised across its plane, the images and the neighbour add -2/3.
        call ok(htlr_problem_set_periodic(problem, 3, [1, 1, 0]))
        call ok(htlr_operator_create(MPI_COMM_SELF%MPI_VAL, problem, op))
        u = 0
        u(3, :) = 1
        call ok(htlr_apply(op, u, f))
        if (any(abs(f(3, :) - 13d0 / 3) > 1d-5)) error stop "the periodic axes"
        call htlr_operator_destroy(op)
        call htlr_problem_destroy(problem)
    end subroutine

    subroutine the_machine_is_described()
        type(c_ptr) :: machine
        integer :: ranks
        call MPI_Comm_size(MPI_COMM_WORLD, ranks)
        call ok(htlr_machine_create(MPI_COMM_WORLD%MPI_VAL, 1, machine))
        if (htlr_machine_resource(machine, HTLR_RESOURCE_NODE_RANKS) /= ranks) error stop "ranks"
        if (index(htlr_machine_topology(machine), "core") == 0) error stop "no topology"
        if (scan(htlr_machine_binding(machine), "0123456789") /= 1) error stop "no binding"
        if (index(htlr_machine_warning(machine), c_null_char) /= 0) error stop "a null character"
        if (all(htlr_simd() /= ["avx512  ", "avx2    ", "portable"])) error stop "no instructions"
        call htlr_machine_destroy(machine)
    end subroutine

    ! On two groups of ranks at once, each in the library's own layout.
    subroutine products_match_direct_sums()
        integer, parameter :: nx = 18, ny = 11
        type(MPI_Comm) :: group
        type(c_ptr) :: problem, op
        integer(c_int64_t) :: first(2), count(2), lo(2), hi(2)
        integer :: rank, ix, iy, jx, jy
        complex(c_double_complex) :: u(ny, nx), expected(ny, nx)
        complex(c_double_complex), allocatable :: f(:, :)
        real(c_double), allocatable :: g(:, :)

        u = reshape([(cmplx(sin(1d0 * ix), cos(3d0 * ix), c_double), ix = 1, nx * ny)], [ny, nx])
        expected = 0
        do concurrent (ix = 1:nx, iy = 1:ny)
            do jx = 1, nx
                do jy = 1, ny
                    expected(iy, ix) = expected(iy, ix) + u(jy, jx) / (nx * ny) &
                        * k(([ix, iy] - 0.5d0) / [nx, ny], ([jx, jy] - 0.5d0) / [nx, ny])
                end do
            end do
        end do

        call MPI_Comm_rank(MPI_COMM_WORLD, rank)
        call MPI_Comm_split(MPI_COMM_WORLD, mod(rank, 2), 0, group)
        call ok(htlr_problem_create(problem))
        call ok(htlr_problem_set_grid(problem, 2, int([nx, ny], c_int64_t)))
        call ok(htlr_problem_set_kernel_callback(problem, c_funloc(kernel), c_null_ptr, &
                                                 HTLR_KERNEL_FINITE))
        call ok(htlr_problem_set_tolerance(problem, 1d-11))
        call ok(htlr_problem_set_progress(problem, c_funloc(progress), c_null_ptr))
        call ok(htlr_operator_create(group%MPI_VAL, problem, op))
        if (rank == 0 .and. index(last_activity, "ing ") == 0) error stop "no word of progress"
        call ok(htlr_operator_local_box(op, first, count))
        lo = first + 1
        hi = first + count

        associate (x => u(lo(2):hi(2), lo(1):hi(1)), y => expected(lo(2):hi(2), lo(1):hi(1)))
            allocate (f(count(2), count(1)), g(count(2), count(1)))
            call ok(htlr_apply(op, real(x), g))
            if (.not. all(abs(g - real(y)) < 1d-10)) error stop "the real product is wrong"
            call ok(htlr_operator_set_comparison(op, 0))
            call ok(htlr_apply_general(op, HTLR_FORWARD, HTLR_COMPLEX, 1_c_int64_t, &
                                       alpha=(0d0, 2d0), x=x, y=f))
            if (.not. all(abs(f - (0d0, 2d0) * y) < 1d-10)) error stop "the complex one is wrong"
        end associate

        call htlr_operator_destroy(op)
        call htlr_problem_destroy(problem)
        call MPI_Comm_free(group)
    end subroutine

end program
