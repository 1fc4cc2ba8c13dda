/* ScaLAPACK has no C headers, and aborts the job on a bad argument: none may reach it. */
#include "dense/scalapack.h"

#include <math.h>
#include <pthread.h>
#include <string.h>
#include <time.h>

#include "base/numbers.h"
#include "machine/blas.h"
#include "parallel/collective.h"

int Csys2blacs_handle(MPI_Comm);
void Cfree_blacs_system_handle(int);
void Cblacs_gridinit(int *, const char *, int, int);
void Cblacs_gridexit(int);

typedef void factor_fn(const int *, const int *, double *, const int *, const int *, const int *,
                       int *, int *);
typedef void solve_fn(const char *, const int *, const int *, const double *, const int *,
                      const int *, const int *, const int *, double *, const int *, const int *,
                      const int *, int *, size_t);
factor_fn pdgetrf_, pzgetrf_;
solve_fn pdgetrs_, pzgetrs_;

/* A rank is worth its messages once it has about SIDE_FOR_A_RANK^2 entries. The threads of the
 * BLAS spin for a while after their work, beside ours, so only a long factorisation wakes them. */
enum { BLOCK = 64, SIDE_FOR_A_RANK = 384, SIZE_FOR_THREADS = 4096 };

/* BLACS makes four communicators for a grid. A factorisation copies a few panels at a time. */
enum { GRID_COMMUNICATORS = 4, PANELS = 4 };

static const int ONE = 1;

/* BLACS and PBLAS keep their tables and buffers in globals: one thread at a time may use them. */
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;

/* Collective over the grid. Two threads that each got the lock on some of their ranks would wait
 * for each other for ever. So it is tried once all ranks have come, and kept only if all got it. */
static htlr_status take_turn(const htlr_cyclic *matrix) {
    HTLR_TRY(htlr_mpi(MPI_Barrier(matrix->comm)));
    for (int attempt = 0;; attempt++) {
        const int mine = pthread_mutex_trylock(&turn) == 0;
        int all = 0;
        const int code = MPI_Allreduce(&mine, &all, 1, MPI_INT, MPI_MIN, matrix->comm);
        if (code == MPI_SUCCESS && all)
            return HTLR_OK;
        if (mine)
            pthread_mutex_unlock(&turn);
        HTLR_TRY(htlr_mpi(code));
        /* Random pauses, of up to 10 ms, keep rivals from meeting again. */
        const double pause = ldexp(1e4, (int)htlr_min(attempt, 10)) *
                             htlr_random_uniform((uintptr_t)matrix, (uint64_t)attempt);
        nanosleep(&(struct timespec){.tv_nsec = (long)pause}, NULL);
    }
}

static void end_turn(void) {
    pthread_mutex_unlock(&turn);
}

/* Near square, leaving out a few ranks where their number has no good factors. */
static void choose_grid(int ranks, int64_t size, int grid[2]) {
    const int usable = (int)fmax(1, fmin(ranks, pow((double)size / SIDE_FOR_A_RANK, 2)));
    grid[0] = 1;
    for (int rows = 2; rows * rows <= usable; rows++)
        if (usable % rows * 10 <= usable)
            grid[0] = rows;
    grid[1] = usable / grid[0];
}

static int64_t count_local(int64_t size, int position, int ranks) {
    const int64_t round = (int64_t)BLOCK * ranks;
    const int64_t rest = size % round - (int64_t)position * BLOCK;
    return position < 0 ? 0 : size / round * BLOCK + htlr_max(0, htlr_min(rest, BLOCK));
}

double htlr_cyclic_share(const htlr_placement *placement, int64_t size) {
    int grid[2];
    choose_grid(placement->ranks, size, grid);
    return (double)count_local(size, 0, grid[0]) * (double)count_local(size, 0, grid[1]);
}

/* MPI has only so many communicators, and BLACS does not check that it got its own. */
static htlr_status require_communicators(MPI_Comm comm) {
    MPI_Comm trials[GRID_COMMUNICATORS];
    int count = 0, code = MPI_SUCCESS;
    while (count < GRID_COMMUNICATORS && (code = MPI_Comm_dup(comm, &trials[count])) == MPI_SUCCESS)
        count++;
    while (count > 0)
        htlr_comm_release(&trials[--count]);
    return htlr_agree(comm, htlr_mpi(code));
}

/* The system handle goes at once: BLACS renumbers those that are left when its table shrinks. */
static htlr_status make_grid(htlr_cyclic *matrix) {
    HTLR_TRY(require_communicators(matrix->comm));
    HTLR_TRY(take_turn(matrix));
    const int handle = matrix->context = Csys2blacs_handle(matrix->comm);
    Cblacs_gridinit(&matrix->context, "Row", matrix->grid[0], matrix->grid[1]);
    Cfree_blacs_system_handle(handle);
    end_turn();
    matrix->position[0] = matrix->placement->rank / matrix->grid[1];
    matrix->position[1] = matrix->placement->rank % matrix->grid[1];
    return HTLR_OK;
}

htlr_status htlr_cyclic_create(const htlr_placement *placement, int size, int reals,
                               htlr_cyclic *matrix) {
    *matrix = (htlr_cyclic){.placement = placement,
                            .size = size,
                            .reals = reals,
                            .position = {-1, -1},
                            .comm = MPI_COMM_NULL,
                            .context = -1};
    choose_grid(placement->ranks, size, matrix->grid);
    const bool member = placement->rank < matrix->grid[0] * matrix->grid[1];
    HTLR_TRY(htlr_agree(placement->comm,
                        htlr_mpi(MPI_Comm_split(placement->comm, member ? 0 : MPI_UNDEFINED,
                                                placement->rank, &matrix->comm))));
    HTLR_TRY(htlr_agree(placement->comm, member ? make_grid(matrix) : HTLR_OK));
    for (int way = 0; way < 2; way++)
        matrix->counts[way] = (int)count_local(size, matrix->position[way], matrix->grid[way]);
    const int64_t rows = matrix->counts[0];
    matrix->entries = HTLR_TAKE(&matrix->arena, rows * matrix->counts[1] * reals, double);
    matrix->column = HTLR_TAKE(&matrix->arena, (rows + 1) * reals, double);
    matrix->pivots = HTLR_TAKE(&matrix->arena, rows + BLOCK, int);
    matrix->panels =
        HTLR_TAKE(&matrix->arena, (rows + matrix->counts[1]) * BLOCK * PANELS * reals, double);
    return htlr_agree(placement->comm, matrix->arena.status);
}

void htlr_cyclic_release(htlr_cyclic *matrix) {
    if (matrix->placement && matrix->comm != MPI_COMM_NULL && htlr_mpi_running()) {
        /* Leaving a grid waits for no other rank. */
        pthread_mutex_lock(&turn);
        if (matrix->context >= 0)
            Cblacs_gridexit(matrix->context);
        end_turn();
        htlr_comm_release(&matrix->comm);
    }
    htlr_arena_release(&matrix->arena);
    *matrix = (htlr_cyclic){0};
}

int htlr_cyclic_index(const htlr_cyclic *matrix, int way, int local) {
    return (local / BLOCK * matrix->grid[way] + matrix->position[way]) * BLOCK + local % BLOCK;
}

bool htlr_cyclic_holds(const htlr_cyclic *matrix, int way, int index) {
    return index / BLOCK % matrix->grid[way] == matrix->position[way];
}

typedef struct descriptor {
    int fields[9];
} descriptor;

static descriptor describe(const htlr_cyclic *matrix, int columns) {
    return (descriptor){{1, matrix->context, matrix->size, columns, BLOCK, BLOCK, 0, 0,
                         (int)htlr_max(1, matrix->counts[0])}};
}

htlr_status htlr_cyclic_factor(htlr_cyclic *matrix, bool *singular) {
    const descriptor layout = describe(matrix, matrix->size);
    int info = 0;
    htlr_arena_drop(&matrix->arena, matrix->panels);
    matrix->panels = NULL;
    if (matrix->position[0] >= 0) {
        HTLR_TRY(take_turn(matrix));
        htlr_blas_enter(matrix->size > SIZE_FOR_THREADS ? matrix->placement->threads : 1);
        (matrix->reals == 2 ? pzgetrf_ : pdgetrf_)(&matrix->size, &matrix->size, matrix->entries,
                                                   &ONE, &ONE, layout.fields, matrix->pivots,
                                                   &info);
        htlr_blas_leave();
        end_turn();
    }
    double zero_pivot = info != 0;
    HTLR_TRY(htlr_reduce(matrix->placement->comm, HTLR_OK, &zero_pivot, 1, MPI_MAX));
    *singular = zero_pivot != 0;
    return HTLR_OK;
}

htlr_status htlr_cyclic_solve(htlr_cyclic *matrix, double *vector) {
    const descriptor layout = describe(matrix, matrix->size), column = describe(matrix, 1);
    const int reals = matrix->reals, rows = matrix->position[1] == 0 ? matrix->counts[0] : 0;
    const size_t bytes = reals * sizeof *vector;
    int info = 0;
    for (int i = 0; i < rows; i++)
        memcpy(matrix->column + i * reals, vector + htlr_cyclic_index(matrix, 0, i) * reals, bytes);
    if (matrix->position[0] >= 0) {
        HTLR_TRY(take_turn(matrix));
        htlr_blas_enter(1);
        (reals == 2 ? pzgetrs_ : pdgetrs_)("N", &matrix->size, &ONE, matrix->entries, &ONE, &ONE,
                                           layout.fields, matrix->pivots, matrix->column, &ONE,
                                           &ONE, column.fields, &info, 1);
        htlr_blas_leave();
        end_turn();
    }
    memset(vector, 0, matrix->size * bytes);
    for (int i = 0; i < rows; i++)
        memcpy(vector + htlr_cyclic_index(matrix, 0, i) * reals, matrix->column + i * reals, bytes);
    return htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, vector, matrix->size * reals, MPI_DOUBLE, MPI_SUM,
                                  matrix->placement->comm));
}
