! htlr for Fortran 2018. Names, arguments and statuses are those of the C headers, and handles are
! type(c_ptr). What differs:
!
! - A communicator is the integer of `use mpi`, or comm%MPI_VAL of `use mpi_f08`.
! - Strings are Fortran's, and trailing blanks are dropped. A NULL string is empty.
! - A view is an allocatable array, with a row for each level.
! - A vector is a real(c_double) or complex(c_double_complex) array of any rank. The last coordinate
!   runs fastest, so the grid [nx, ny, nz] is the array u(nz, ny, nx). Indices count from 0.
! - Components run faster still: a field is u(3, nz, ny, nx), and a block is k(column, row).
! - Points and targets are x(dim, count). Leave the weights out for weights of 1.
module htlr
    use, intrinsic :: iso_c_binding, only: c_associated, c_char, c_double, c_f_pointer, c_funptr, &
                                           c_int, c_int64_t, c_null_char, c_ptr, c_size_t
    implicit none
    private :: c_associated, c_char, c_double, c_f_pointer, c_funptr, c_int, c_int64_t, &
               c_null_char, c_ptr, c_size_t, to_c, c_level_view, level_from_c

    enum, bind(c)
        enumerator :: HTLR_OK = 0, HTLR_ERROR_ARGUMENT = 1, HTLR_ERROR_INPUT = 2
        enumerator :: HTLR_ERROR_KERNEL = 3, HTLR_ERROR_TOO_LARGE = 4, HTLR_ERROR_MEMORY = 5
        enumerator :: HTLR_ERROR_OUTPUT = 6, HTLR_ERROR_ACCURACY = 7, HTLR_ERROR_CONVERGENCE = 8
        enumerator :: HTLR_ERROR_INTERRUPTED = 9, HTLR_ERROR_SYSTEM = 10
        enumerator :: HTLR_REAL = 0, HTLR_COMPLEX = 1
        enumerator :: HTLR_KERNEL_COMPLEX = 1, HTLR_KERNEL_TRANSLATION_INVARIANT = 2
        enumerator :: HTLR_KERNEL_SYMMETRIC = 4, HTLR_KERNEL_FINITE = 8, HTLR_KERNEL_SERIAL = 16
        enumerator :: HTLR_WEAK = 0, HTLR_STRONG = 1
        enumerator :: HTLR_QUADRATURE_MIDPOINT = 0, HTLR_QUADRATURE_CELL = 1
        enumerator :: HTLR_QUADRATURE_GALERKIN = 2, HTLR_QUADRATURE_ORDER4 = 3
        enumerator :: HTLR_QUADRATURE_ORDER6 = 4
        enumerator :: HTLR_STORAGE_AUTO = 0, HTLR_STORAGE_PER_BLOCK = 1
        enumerator :: HTLR_DIAG = 0, HTLR_LEFT = 1, HTLR_RIGHT = 2
        enumerator :: HTLR_FORWARD = 0, HTLR_TRANSPOSE = 1, HTLR_ADJOINT = 2
        enumerator :: HTLR_GMRES = 0, HTLR_CG = 1, HTLR_DENSE = 2
        enumerator :: HTLR_PRECONDITIONER_AUTO = 0, HTLR_PRECONDITIONER_NONE = 1
        enumerator :: HTLR_PRECONDITIONER_MULTILEVEL = 2, HTLR_PRECONDITIONER_FACTOR = 3
        enumerator :: HTLR_PHASE_CONTRACTION = 0, HTLR_PHASE_NEAR = 1, HTLR_PHASE_FAR = 2
        enumerator :: HTLR_PHASE_WAITING = 3, HTLR_PHASE_EXPANSION = 4
        enumerator :: HTLR_MOST_LEVELS = 66, HTLR_MOST_COMPONENTS = 9
        enumerator :: HTLR_FIGURE_THREADS = 0, HTLR_FIGURE_OPERATOR_BYTES = 1
        enumerator :: HTLR_FIGURE_WORKSPACE_BYTES = 2, HTLR_FIGURE_FLOPS = 3
        enumerator :: HTLR_FIGURE_MAX_BYTES_PER_RANK = 4, HTLR_FIGURE_MAX_NEIGHBOURS = 5
        enumerator :: HTLR_FIGURE_MAX_RECEIVED_VALUES = 6, HTLR_FIGURE_IMBALANCE = 7
        enumerator :: HTLR_FIGURE_LEVELS = 8, HTLR_FIGURE_LEAF_CELLS = 9
        enumerator :: HTLR_FIGURE_MAX_BASIS = 10, HTLR_FIGURE_KERNEL_EVALUATIONS = 11
        enumerator :: HTLR_ARRAY_FLAT = 1, HTLR_ARRAY_STACKED = 2
        enumerator :: HTLR_RESOURCE_NODES = 0, HTLR_RESOURCE_NODE_RANKS = 1
        enumerator :: HTLR_RESOURCE_NODE_CORES = 2, HTLR_RESOURCE_CORES = 3
        enumerator :: HTLR_RESOURCE_THREADS = 4, HTLR_RESOURCE_L1_BYTES = 5
        enumerator :: HTLR_RESOURCE_L2_BYTES = 6, HTLR_RESOURCE_MEMORY_BYTES = 7
    end enum

    type :: htlr_level_view
        character(:), allocatable :: backend
        integer(c_int64_t) :: sides(3)
        real(c_double) :: basis, bytes, flops, error_share
    end type

    type, bind(c) :: c_level_view
        type(c_ptr) :: backend
        integer(c_int64_t) :: sides(3)
        real(c_double) :: basis, bytes, flops, error_share
    end type

    ! problem.h
    interface
        integer(c_int) function htlr_problem_create(problem) bind(c)
            import
            type(c_ptr), intent(out) :: problem
        end function
        subroutine htlr_problem_destroy(problem) bind(c)
            import
            type(c_ptr), value :: problem
        end subroutine
        integer(c_int) function htlr_problem_set_grid(problem, dim, shape) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: dim
            integer(c_int64_t), intent(in) :: shape(*)
        end function
        integer(c_int) function htlr_problem_set_box(problem, dim, lower, upper) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: dim
            real(c_double), intent(in) :: lower(*), upper(*)
        end function
        integer(c_int) function htlr_problem_set_points(problem, dim, count, points, weights) &
                bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: dim
            integer(c_int64_t), value :: count
            real(c_double), intent(in) :: points(*)
            real(c_double), intent(in), optional :: weights(*)
        end function
        integer(c_int) function htlr_problem_set_targets(problem, count, targets) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int64_t), value :: count
            real(c_double), intent(in) :: targets(*)
        end function
        integer(c_int) function htlr_problem_set_kernel_callback( &
                problem, kernel, context, declarations) bind(c)
            import
            type(c_ptr), value :: problem, context
            type(c_funptr), value :: kernel
            integer(c_int), value :: declarations
        end function
        integer(c_int) function htlr_problem_set_kernel_shape(problem, rows, columns) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: rows, columns
        end function
        integer(c_int) function htlr_problem_kernel_shape(problem, rows, columns) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), intent(out) :: rows, columns
        end function
        integer(c_int) function htlr_problem_set_diagonal_callback(problem, diagonal) bind(c)
            import
            type(c_ptr), value :: problem
            type(c_funptr), value :: diagonal
        end function
        integer(c_int) function htlr_problem_set_tolerance(problem, tolerance) bind(c)
            import
            type(c_ptr), value :: problem
            real(c_double), value :: tolerance
        end function
        integer(c_int) function htlr_problem_set_fixed_rank( &
                problem, tucker_rank, leaf_side, admissibility) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: tucker_rank, leaf_side, admissibility
        end function
        integer(c_int) function htlr_problem_set_quadrature(problem, quadrature) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: quadrature
        end function
        integer(c_int) function htlr_problem_set_periodic(problem, dim, periodic) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: dim
            integer(c_int), intent(in) :: periodic(*)
        end function
        integer(c_int) function htlr_problem_set_self(problem, real, imaginary) bind(c)
            import
            type(c_ptr), value :: problem
            real(c_double), value :: real, imaginary
        end function
        integer(c_int) function htlr_problem_set_eta(problem, eta) bind(c)
            import
            type(c_ptr), value :: problem
            real(c_double), value :: eta
        end function
        integer(c_int) function htlr_problem_set_storage(problem, storage) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: storage
        end function
        integer(c_int) function htlr_problem_set_threads(problem, threads) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: threads
        end function
        integer(c_int) function htlr_problem_set_memory_limit(problem, bytes) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int64_t), value :: bytes
        end function
        integer(c_int) function htlr_problem_set_local_range(problem, first, count) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int64_t), value :: first, count
        end function
        integer(c_int) function htlr_problem_set_local_box(problem, dim, first, count) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: dim
            integer(c_int64_t), intent(in) :: first(*), count(*)
        end function
        integer(c_int) function htlr_problem_set_local_indices(problem, count, indices) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int64_t), value :: count
            integer(c_int64_t), intent(in) :: indices(*)
        end function
        integer(c_int) function htlr_problem_set_progress(problem, progress, context) bind(c)
            import
            type(c_ptr), value :: problem, context
            type(c_funptr), value :: progress
        end function
    end interface

    ! operator.h
    interface
        integer(c_int) function htlr_operator_create(comm, problem, op) &
                bind(c, name="htlr_operator_create_fint")
            import
            integer(c_int), value :: comm
            type(c_ptr), value :: problem
            type(c_ptr), intent(out) :: op
        end function
        subroutine htlr_operator_destroy(op) bind(c)
            import
            type(c_ptr), value :: op
        end subroutine
        integer(c_int64_t) function htlr_operator_global_size(op) bind(c)
            import
            type(c_ptr), value :: op
        end function
        integer(c_int64_t) function htlr_operator_local_size(op) bind(c)
            import
            type(c_ptr), value :: op
        end function
        integer(c_int64_t) function htlr_operator_global_targets(op) bind(c)
            import
            type(c_ptr), value :: op
        end function
        integer(c_int64_t) function htlr_operator_local_targets(op) bind(c)
            import
            type(c_ptr), value :: op
        end function
        integer(c_int) function htlr_operator_scalar(op) bind(c)
            import
            type(c_ptr), value :: op
        end function
        integer(c_int) function htlr_operator_local_box(op, first, count) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int64_t), intent(out) :: first(*), count(*)
        end function
        integer(c_int) function htlr_operator_indices(op, first, count, indices) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int64_t), value :: first, count
            integer(c_int64_t), intent(out) :: indices(*)
        end function
        integer(c_int) function htlr_operator_points(op, first, count, points) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int64_t), value :: first, count
            real(c_double), intent(out) :: points(*)
        end function
        integer(c_int) function htlr_operator_set_constant(op, which, real, imaginary) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int), value :: which
            real(c_double), value :: real, imaginary
        end function
        integer(c_int) function htlr_operator_set_coefficient(op, which, scalar, values) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int), value :: which, scalar
            type(*), intent(in) :: values(*)
        end function
        integer(c_int) function htlr_operator_set_blocks( &
                op, which, scalar, rows, columns, uniform, values) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int), value :: which, scalar, rows, columns, uniform
            type(*), intent(in) :: values(*)
        end function
        integer(c_int) function htlr_apply(op, x, y) bind(c)
            import
            type(c_ptr), value :: op
            type(*), intent(in) :: x(*)
            type(*), intent(inout) :: y(*)
        end function
        integer(c_int) function htlr_apply_general(op, mode, scalar, vectors, alpha, x, beta, y) &
                bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int), value :: mode, scalar
            integer(c_int64_t), value :: vectors
            type(*), intent(in), optional :: alpha, beta
            type(*), intent(in) :: x(*)
            type(*), intent(inout) :: y(*)
        end function
        integer(c_int) function htlr_operator_set_comparison(op, compare) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int), value :: compare
        end function
        integer(c_int) function htlr_operator_diagonal(op, diagonal) bind(c)
            import
            type(c_ptr), value :: op
            type(*), intent(inout) :: diagonal(*)
        end function
        integer(c_int) function htlr_operator_entries(op, count, rows, columns, values) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int64_t), value :: count
            integer(c_int64_t), intent(in) :: rows(*), columns(*)
            type(*), intent(inout) :: values(*)
        end function
        integer(c_int) function htlr_check(op, mode, scalar, vectors, x, y, rows, error) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int), value :: mode, scalar
            integer(c_int64_t), value :: vectors, rows
            type(*), intent(in) :: x(*), y(*)
            real(c_double), intent(out) :: error
        end function
        integer(c_int) function htlr_operator_set_timing(op, timed) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int), value :: timed
        end function
        integer(c_int) function htlr_operator_phase_seconds(op, phase, seconds) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int), value :: phase
            real(c_double), intent(out) :: seconds
        end function
        integer(c_int) function htlr_operator_dim(op) bind(c)
            import
            type(c_ptr), value :: op
        end function
        integer(c_int) function htlr_operator_rows(op) bind(c)
            import
            type(c_ptr), value :: op
        end function
        integer(c_int) function htlr_operator_columns(op) bind(c)
            import
            type(c_ptr), value :: op
        end function
        integer(c_int) function htlr_operator_figure(op, figure, value) bind(c)
            import
            type(c_ptr), value :: op
            integer(c_int), value :: figure
            real(c_double), intent(out) :: value
        end function
        integer(c_int) function htlr_plan(problem, ranks, count, figures, values) bind(c)
            import
            type(c_ptr), value :: problem
            integer(c_int), value :: ranks, count
            integer(c_int), intent(in) :: figures(*)
            real(c_double), intent(out) :: values(*)
        end function
    end interface

    ! solve.h
    interface
        integer(c_int) function htlr_solver_create(op, solver) bind(c)
            import
            type(c_ptr), value :: op
            type(c_ptr), intent(out) :: solver
        end function
        subroutine htlr_solver_destroy(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end subroutine
        integer(c_int) function htlr_solver_set_method(solver, method) bind(c)
            import
            type(c_ptr), value :: solver
            integer(c_int), value :: method
        end function
        integer(c_int) function htlr_solver_set_preconditioner(solver, preconditioner) bind(c)
            import
            type(c_ptr), value :: solver
            integer(c_int), value :: preconditioner
        end function
        integer(c_int) function htlr_solver_set_tolerance(solver, tolerance) bind(c)
            import
            type(c_ptr), value :: solver
            real(c_double), value :: tolerance
        end function
        integer(c_int) function htlr_solver_set_max_iterations(solver, iterations) bind(c)
            import
            type(c_ptr), value :: solver
            integer(c_int64_t), value :: iterations
        end function
        integer(c_int) function htlr_solver_set_restart(solver, iterations) bind(c)
            import
            type(c_ptr), value :: solver
            integer(c_int), value :: iterations
        end function
        integer(c_int) function htlr_solver_set_use_guess(solver, use) bind(c)
            import
            type(c_ptr), value :: solver
            integer(c_int), value :: use
        end function
        integer(c_int) function htlr_solver_set_monitor(solver, monitor, context) bind(c)
            import
            type(c_ptr), value :: solver, context
            type(c_funptr), value :: monitor
        end function
        integer(c_int) function htlr_solver_setup(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int) function htlr_solve(solver, scalar, vectors, f, u) bind(c)
            import
            type(c_ptr), value :: solver
            integer(c_int), value :: scalar
            integer(c_int64_t), value :: vectors
            type(*), intent(in) :: f(*)
            type(*), intent(inout) :: u(*)
        end function
        integer(c_int) function htlr_precondition(solver, scalar, vectors, r, z) bind(c)
            import
            type(c_ptr), value :: solver
            integer(c_int), value :: scalar
            integer(c_int64_t), value :: vectors
            type(*), intent(in) :: r(*)
            type(*), intent(inout) :: z(*)
        end function
        integer(c_int64_t) function htlr_solver_iterations(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end function
        real(c_double) function htlr_solver_residual(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int) function htlr_solver_converged(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int) function htlr_solver_preconditioner(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end function
        integer(c_int) function htlr_solver_levels(solver) bind(c)
            import
            type(c_ptr), value :: solver
        end function
    end interface

    ! mesh.h
    interface
        integer(c_int) function htlr_mesh_create( &
                comm, dim, nodes, coordinates, cells, corners, connectivity, mesh) &
                bind(c, name="htlr_mesh_create_fint")
            import
            integer(c_int), value :: comm, dim
            integer(c_int64_t), value :: nodes, cells
            real(c_double), intent(in) :: coordinates(*)
            integer(c_int), intent(in) :: corners(*)
            integer(c_int64_t), intent(in) :: connectivity(*)
            type(c_ptr), intent(out) :: mesh
        end function
        integer(c_int) function htlr_mesh_create_surface( &
                comm, nodes, coordinates, cells, corners, connectivity, mesh) &
                bind(c, name="htlr_mesh_create_surface_fint")
            import
            integer(c_int), value :: comm
            integer(c_int64_t), value :: nodes, cells
            real(c_double), intent(in) :: coordinates(*)
            integer(c_int), intent(in) :: corners(*)
            integer(c_int64_t), intent(in) :: connectivity(*)
            type(c_ptr), intent(out) :: mesh
        end function
        subroutine htlr_mesh_destroy(mesh) bind(c)
            import
            type(c_ptr), value :: mesh
        end subroutine
        integer(c_int) function htlr_problem_set_mesh(problem, mesh, oversample) bind(c)
            import
            type(c_ptr), value :: problem, mesh
            real(c_double), value :: oversample
        end function
        integer(c_int) function htlr_problem_set_mesh_cells(problem, mesh) bind(c)
            import
            type(c_ptr), value :: problem, mesh
        end function
        integer(c_int) function htlr_mesh_dim(mesh) bind(c)
            import
            type(c_ptr), value :: mesh
        end function
        integer(c_int) function htlr_mesh_cells_dim(mesh) bind(c)
            import
            type(c_ptr), value :: mesh
        end function
        integer(c_int64_t) function htlr_mesh_global_size(mesh) bind(c)
            import
            type(c_ptr), value :: mesh
        end function
        integer(c_int64_t) function htlr_mesh_local_size(mesh) bind(c)
            import
            type(c_ptr), value :: mesh
        end function
        integer(c_int64_t) function htlr_mesh_first_index(mesh) bind(c)
            import
            type(c_ptr), value :: mesh
        end function
        integer(c_int) function htlr_mesh_volumes(mesh, volumes) bind(c)
            import
            type(c_ptr), value :: mesh
            real(c_double), intent(out) :: volumes(*)
        end function
        integer(c_int) function htlr_mesh_grid(mesh, oversample, shape, lower, upper) bind(c)
            import
            type(c_ptr), value :: mesh
            real(c_double), value :: oversample
            integer(c_int64_t), intent(out), optional :: shape(*)
            real(c_double), intent(out), optional :: lower(*), upper(*)
        end function
    end interface

    ! io.h
    interface
        subroutine htlr_input_close(input) bind(c)
            import
            type(c_ptr), value :: input
        end subroutine
        integer(c_int) function htlr_input_scalar(input) bind(c)
            import
            type(c_ptr), value :: input
        end function
        integer(c_int64_t) function htlr_input_vectors(input) bind(c)
            import
            type(c_ptr), value :: input
        end function
        integer(c_int) function htlr_input_array(input) bind(c)
            import
            type(c_ptr), value :: input
        end function
        integer(c_int64_t) function htlr_input_size(input) bind(c)
            import
            type(c_ptr), value :: input
        end function
        integer(c_int) function htlr_input_components(input) bind(c)
            import
            type(c_ptr), value :: input
        end function
        integer(c_int) function htlr_input_read_in_turn(input, count, scalar, values) bind(c)
            import
            type(c_ptr), value :: input
            integer(c_int64_t), value :: count
            integer(c_int), value :: scalar
            type(*), intent(inout) :: values(*)
        end function
        integer(c_int) function htlr_input_read(input, op, scalar, values) bind(c)
            import
            type(c_ptr), value :: input, op
            integer(c_int), value :: scalar
            type(*), intent(inout) :: values(*)
        end function
    end interface

    ! machine.h
    interface
        integer(c_int) function htlr_machine_create(comm, threads, machine) &
                bind(c, name="htlr_machine_create_fint")
            import
            integer(c_int), value :: comm, threads
            type(c_ptr), intent(out) :: machine
        end function
        subroutine htlr_machine_destroy(machine) bind(c)
            import
            type(c_ptr), value :: machine
        end subroutine
        integer(c_int64_t) function htlr_machine_resource(machine, resource) bind(c)
            import
            type(c_ptr), value :: machine
            integer(c_int), value :: resource
        end function
    end interface

contains

    function to_c(text) result(letters)
        character(*), intent(in) :: text
        character(:, c_char), allocatable :: letters
        letters = trim(text)//c_null_char
    end function

    ! A C string, such as the activity that a progress callback is given.
    function htlr_text(address) result(text)
        type(c_ptr), intent(in) :: address
        character(:), allocatable :: text
        character(kind=c_char), pointer :: letters(:)
        interface
            integer(c_size_t) function c_length(text) bind(c, name="strlen")
                import
                type(c_ptr), value :: text
            end function
        end interface
        if (.not. c_associated(address)) then
            text = ""
            return
        end if
        call c_f_pointer(address, letters, [c_length(address)])
        allocate (character(size(letters)) :: text)
        text = transfer(letters, text)
    end function

    function htlr_version() result(text)
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_version() bind(c, name="htlr_version")
                import
            end function
        end interface
        text = htlr_text(c_version())
    end function

    function htlr_error_message() result(text)
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_error_message() bind(c, name="htlr_error_message")
                import
            end function
        end interface
        text = htlr_text(c_error_message())
    end function

    function htlr_solver_warning(solver) result(text)
        type(c_ptr), intent(in) :: solver
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_warning(solver) bind(c, name="htlr_solver_warning")
                import
                type(c_ptr), value :: solver
            end function
        end interface
        text = htlr_text(c_warning(solver))
    end function

    function htlr_operator_warning(op, index) result(text)
        type(c_ptr), intent(in) :: op
        integer, intent(in) :: index
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_warning(op, index) bind(c, name="htlr_operator_warning")
                import
                type(c_ptr), value :: op
                integer(c_int), value :: index
            end function
        end interface
        text = htlr_text(c_warning(op, int(index, c_int)))
    end function

    impure elemental subroutine level_from_c(given, row)
        type(c_level_view), intent(in) :: given
        type(htlr_level_view), intent(out) :: row
        row = htlr_level_view("", given%sides, given%basis, given%bytes, given%flops, &
                              given%error_share)
        row%backend = htlr_text(given%backend)
    end subroutine

    integer(c_int) function htlr_operator_view(op, rows)
        type(c_ptr), intent(in) :: op
        type(htlr_level_view), allocatable, intent(out) :: rows(:)
        type(c_level_view) :: given(HTLR_MOST_LEVELS)
        integer(c_int) :: levels
        interface
            integer(c_int) function c_view(op, levels, rows) bind(c, name="htlr_operator_view")
                import
                type(c_ptr), value :: op
                integer(c_int), intent(out) :: levels
                type(c_level_view), intent(out) :: rows(*)
            end function
        end interface
        htlr_operator_view = c_view(op, levels, given)
        if (htlr_operator_view /= HTLR_OK) levels = 0
        allocate (rows(levels))
        call level_from_c(given(:levels), rows)
    end function

    integer(c_int) function htlr_problem_set_kernel(problem, name)
        type(c_ptr), intent(in) :: problem
        character(*), intent(in) :: name
        interface
            integer(c_int) function c_set_kernel(problem, name) &
                    bind(c, name="htlr_problem_set_kernel")
                import
                type(c_ptr), value :: problem
                character(kind=c_char), intent(in) :: name(*)
            end function
        end interface
        htlr_problem_set_kernel = c_set_kernel(problem, to_c(name))
    end function

    integer(c_int) function htlr_mesh_read(comm, path, mesh)
        integer, intent(in) :: comm
        character(*), intent(in) :: path
        type(c_ptr), intent(out) :: mesh
        interface
            integer(c_int) function c_mesh_read(comm, path, mesh) &
                    bind(c, name="htlr_mesh_read_fint")
                import
                integer(c_int), value :: comm
                character(kind=c_char), intent(in) :: path(*)
                type(c_ptr), intent(out) :: mesh
            end function
        end interface
        htlr_mesh_read = c_mesh_read(int(comm, c_int), to_c(path), mesh)
    end function

    function htlr_simd() result(text)
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_simd() bind(c, name="htlr_simd")
                import
            end function
        end interface
        text = htlr_text(c_simd())
    end function

    integer(c_int) function htlr_plan_view(problem, ranks, count, figures, values, rows)
        type(c_ptr), intent(in) :: problem
        integer, intent(in) :: ranks, count
        integer(c_int), intent(in) :: figures(*)
        real(c_double), intent(out) :: values(*)
        type(htlr_level_view), allocatable, intent(out) :: rows(:)
        type(c_level_view) :: given(HTLR_MOST_LEVELS)
        integer(c_int) :: levels
        interface
            integer(c_int) function c_plan(problem, ranks, count, figures, values, levels, rows) &
                    bind(c, name="htlr_plan_view")
                import
                type(c_ptr), value :: problem
                integer(c_int), value :: ranks, count
                integer(c_int), intent(in) :: figures(*)
                real(c_double), intent(out) :: values(*)
                integer(c_int), intent(out) :: levels
                type(c_level_view), intent(out) :: rows(*)
            end function
        end interface
        htlr_plan_view = c_plan(problem, int(ranks, c_int), int(count, c_int), figures, values, &
                                levels, given)
        if (htlr_plan_view /= HTLR_OK) levels = 0
        allocate (rows(levels))
        call level_from_c(given(:levels), rows)
    end function

    ! A copy, which is empty before the first solve.
    function htlr_solver_history(solver) result(residuals)
        type(c_ptr), intent(in) :: solver
        real(c_double), allocatable :: residuals(:)
        real(c_double), pointer :: kept(:)
        interface
            type(c_ptr) function c_history(solver) bind(c, name="htlr_solver_history")
                import
                type(c_ptr), value :: solver
            end function
        end interface
        allocate (residuals(0))
        if (.not. c_associated(c_history(solver))) return
        call c_f_pointer(c_history(solver), kept, [htlr_solver_iterations(solver) + 1])
        residuals = kept
    end function

    function htlr_mesh_warning(mesh, oversample, index) result(text)
        type(c_ptr), intent(in) :: mesh
        real(c_double), intent(in) :: oversample
        integer, intent(in) :: index
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_warning(mesh, oversample, index) &
                    bind(c, name="htlr_mesh_warning")
                import
                type(c_ptr), value :: mesh
                real(c_double), value :: oversample
                integer(c_int), value :: index
            end function
        end interface
        text = htlr_text(c_warning(mesh, oversample, int(index, c_int)))
    end function

    integer(c_int) function htlr_mesh_write_vtu(mesh, path, name, scalar, vectors, values)
        type(c_ptr), intent(in) :: mesh
        character(*), intent(in) :: path, name
        integer(c_int), intent(in) :: scalar
        integer(c_int64_t), intent(in) :: vectors
        type(*), intent(in) :: values(*)
        interface
            integer(c_int) function c_write(mesh, path, name, scalar, vectors, values) &
                    bind(c, name="htlr_mesh_write_vtu")
                import
                type(c_ptr), value :: mesh
                character(kind=c_char), intent(in) :: path(*), name(*)
                integer(c_int), value :: scalar
                integer(c_int64_t), value :: vectors
                type(*), intent(in) :: values(*)
            end function
        end interface
        htlr_mesh_write_vtu = c_write(mesh, to_c(path), to_c(name), scalar, vectors, values)
    end function

    integer(c_int) function htlr_mesh_write_fields( &
            mesh, path, name, scalar, components, vectors, values)
        type(c_ptr), intent(in) :: mesh
        character(*), intent(in) :: path, name
        integer(c_int), intent(in) :: scalar, components
        integer(c_int64_t), intent(in) :: vectors
        type(*), intent(in) :: values(*)
        interface
            integer(c_int) function c_write_cells( &
                    mesh, path, name, scalar, components, vectors, values) &
                    bind(c, name="htlr_mesh_write_fields")
                import
                type(c_ptr), value :: mesh
                character(kind=c_char), intent(in) :: path(*), name(*)
                integer(c_int), value :: scalar, components
                integer(c_int64_t), value :: vectors
                type(*), intent(in) :: values(*)
            end function
        end interface
        htlr_mesh_write_fields = c_write_cells(mesh, to_c(path), to_c(name), scalar, components, &
                                               vectors, values)
    end function

    integer(c_int) function htlr_input_open(comm, path, dim, shape, input)
        integer, intent(in) :: comm, dim
        character(*), intent(in) :: path
        integer(c_int64_t), intent(in) :: shape(*)
        type(c_ptr), intent(out) :: input
        interface
            integer(c_int) function c_open(comm, path, dim, shape, input) &
                    bind(c, name="htlr_input_open_fint")
                import
                integer(c_int), value :: comm, dim
                character(kind=c_char), intent(in) :: path(*)
                integer(c_int64_t), intent(in) :: shape(*)
                type(c_ptr), intent(out) :: input
            end function
        end interface
        htlr_input_open = c_open(int(comm, c_int), to_c(path), int(dim, c_int), shape, input)
    end function

    integer(c_int) function htlr_input_open_field(comm, path, dim, shape, rows, columns, input)
        integer, intent(in) :: comm, dim, rows, columns
        character(*), intent(in) :: path
        integer(c_int64_t), intent(in) :: shape(*)
        type(c_ptr), intent(out) :: input
        interface
            integer(c_int) function c_open_field(comm, path, dim, shape, rows, columns, input) &
                    bind(c, name="htlr_input_open_field_fint")
                import
                integer(c_int), value :: comm, dim, rows, columns
                character(kind=c_char), intent(in) :: path(*)
                integer(c_int64_t), intent(in) :: shape(*)
                type(c_ptr), intent(out) :: input
            end function
        end interface
        htlr_input_open_field = c_open_field(int(comm, c_int), to_c(path), int(dim, c_int), shape, &
                                             int(rows, c_int), int(columns, c_int), input)
    end function

    integer(c_int) function htlr_input_open_points(comm, path, dim, input)
        integer, intent(in) :: comm, dim
        character(*), intent(in) :: path
        type(c_ptr), intent(out) :: input
        interface
            integer(c_int) function c_open_points(comm, path, dim, input) &
                    bind(c, name="htlr_input_open_points_fint")
                import
                integer(c_int), value :: comm, dim
                character(kind=c_char), intent(in) :: path(*)
                type(c_ptr), intent(out) :: input
            end function
        end interface
        htlr_input_open_points = c_open_points(int(comm, c_int), to_c(path), int(dim, c_int), input)
    end function

    integer(c_int) function htlr_write_fields(op, path, array, scalar, components, vectors, values)
        type(c_ptr), intent(in) :: op
        character(*), intent(in) :: path
        integer(c_int), intent(in) :: array, scalar, components
        integer(c_int64_t), intent(in) :: vectors
        type(*), intent(in) :: values(*)
        interface
            integer(c_int) function c_write_fields( &
                    op, path, array, scalar, components, vectors, values) &
                    bind(c, name="htlr_write_fields")
                import
                type(c_ptr), value :: op
                character(kind=c_char), intent(in) :: path(*)
                integer(c_int), value :: array, scalar, components
                integer(c_int64_t), value :: vectors
                type(*), intent(in) :: values(*)
            end function
        end interface
        htlr_write_fields = c_write_fields(op, to_c(path), array, scalar, components, vectors, &
                                           values)
    end function

    integer(c_int) function htlr_write_target_fields( &
            op, path, array, scalar, components, vectors, values)
        type(c_ptr), intent(in) :: op
        character(*), intent(in) :: path
        integer(c_int), intent(in) :: array, scalar, components
        integer(c_int64_t), intent(in) :: vectors
        type(*), intent(in) :: values(*)
        interface
            integer(c_int) function c_write_targets( &
                    op, path, array, scalar, components, vectors, values) &
                    bind(c, name="htlr_write_target_fields")
                import
                type(c_ptr), value :: op
                character(kind=c_char), intent(in) :: path(*)
                integer(c_int), value :: array, scalar, components
                integer(c_int64_t), value :: vectors
                type(*), intent(in) :: values(*)
            end function
        end interface
        htlr_write_target_fields = c_write_targets(op, to_c(path), array, scalar, components, &
                                                   vectors, values)
    end function

    integer(c_int) function htlr_write_vectors(op, path, array, scalar, vectors, values)
        type(c_ptr), intent(in) :: op
        character(*), intent(in) :: path
        integer(c_int), intent(in) :: array, scalar
        integer(c_int64_t), intent(in) :: vectors
        type(*), intent(in) :: values(*)
        interface
            integer(c_int) function c_write(op, path, array, scalar, vectors, values) &
                    bind(c, name="htlr_write_vectors")
                import
                type(c_ptr), value :: op
                character(kind=c_char), intent(in) :: path(*)
                integer(c_int), value :: array, scalar
                integer(c_int64_t), value :: vectors
                type(*), intent(in) :: values(*)
            end function
        end interface
        htlr_write_vectors = c_write(op, to_c(path), array, scalar, vectors, values)
    end function

    integer(c_int) function htlr_check_writable(comm, path)
        integer, intent(in) :: comm
        character(*), intent(in) :: path
        interface
            integer(c_int) function c_check(comm, path) bind(c, name="htlr_check_writable_fint")
                import
                integer(c_int), value :: comm
                character(kind=c_char), intent(in) :: path(*)
            end function
        end interface
        htlr_check_writable = c_check(int(comm, c_int), to_c(path))
    end function

    function htlr_machine_topology(machine) result(text)
        type(c_ptr), intent(in) :: machine
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_topology(machine) bind(c, name="htlr_machine_topology")
                import
                type(c_ptr), value :: machine
            end function
        end interface
        text = htlr_text(c_topology(machine))
    end function

    function htlr_machine_binding(machine) result(text)
        type(c_ptr), intent(in) :: machine
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_binding(machine) bind(c, name="htlr_machine_binding")
                import
                type(c_ptr), value :: machine
            end function
        end interface
        text = htlr_text(c_binding(machine))
    end function

    function htlr_machine_warning(machine) result(text)
        type(c_ptr), intent(in) :: machine
        character(:), allocatable :: text
        interface
            type(c_ptr) function c_warning(machine) bind(c, name="htlr_machine_warning")
                import
                type(c_ptr), value :: machine
            end function
        end interface
        text = htlr_text(c_warning(machine))
    end function

end module
