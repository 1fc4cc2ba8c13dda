#include "parallel/access.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/numbers.h"

enum { PIECE_BYTES = 1 << 28 };

static htlr_status fail(const htlr_access *access, const char *why) {
    return access->writing ? HTLR_FAIL(HTLR_ERROR_OUTPUT, "cannot write %s: %s", access->name, why)
                           : HTLR_FAIL(HTLR_ERROR_INPUT, "cannot read %s: %s", access->name, why);
}

static htlr_status checked(const htlr_access *access, int code) {
    char text[MPI_MAX_ERROR_STRING] = "";
    int length = 0;
    if (code == MPI_SUCCESS)
        return HTLR_OK;
    MPI_Error_string(code, text, &length);
    return fail(access, text);
}

/* MPI-IO may report a transfer that stopped early as a success. */
static htlr_status transferred(const htlr_access *access, int code, const MPI_Status *result,
                               int bytes) {
    int done = 0;
    HTLR_TRY(checked(access, code));
    HTLR_TRY(checked(access, MPI_Get_count(result, MPI_BYTE, &done)));
    if (done == bytes)
        return HTLR_OK;
    return fail(access, access->writing ? "only a part was written; is the disk full?"
                                        : "it ends too early");
}

uint64_t htlr_unique_number(void) {
    struct timespec now = {0};
    clock_gettime(CLOCK_REALTIME, &now);
    return htlr_random_bits((uint64_t)getpid(), (uint64_t)now.tv_sec * 1000000000 + now.tv_nsec);
}

/* A user's path is not safe with MPI-IO, which takes what stands before a colon for a file system.
 * Open MPI also overruns a buffer on a long path, and locks a semaphore named after its last part,
 * which another user's job may hold. So it gets a short link that is this call's alone. */
static int open_by_alias(const char *path, int mode, MPI_File *file) {
    char target[PATH_MAX], alias[64];
    (void)snprintf(alias, sizeof alias, P_tmpdir "/htlr-%016" PRIx64, htlr_unique_number());
    const bool aliased = realpath(path, target) && symlink(target, alias) == 0;
    const int code =
        MPI_File_open(MPI_COMM_SELF, aliased ? alias : path, mode, MPI_INFO_NULL, file);
    if (aliased)
        unlink(alias);
    return code;
}

htlr_status htlr_access_open(const char *path, const char *name, bool writing,
                             htlr_access *access) {
    *access = (htlr_access){.writing = writing, .name = name};
    access->descriptor = open(path, (writing ? O_RDWR : O_RDONLY) | O_CLOEXEC);
    if (access->descriptor < 0)
        return fail(access, strerror(errno));

    const int code = open_by_alias(path, writing ? MPI_MODE_RDWR : MPI_MODE_RDONLY, &access->file);
    access->opened = code == MPI_SUCCESS;
    if (access->opened)
        MPI_File_set_errhandler(access->file, MPI_ERRORS_RETURN);
    else
        close(access->descriptor);
    return checked(access, code);
}

htlr_status htlr_access_read(htlr_access *access, int64_t offset, void *data, int64_t bytes) {
    for (int64_t done = 0; done < bytes; done += PIECE_BYTES) {
        const int piece = (int)htlr_min(bytes - done, PIECE_BYTES);
        MPI_Status result;
        const int code = MPI_File_read_at(access->file, offset + done, (char *)data + done, piece,
                                          MPI_BYTE, &result);
        HTLR_TRY(transferred(access, code, &result, piece));
    }
    return HTLR_OK;
}

htlr_status htlr_access_write(htlr_access *access, int64_t offset, const void *data,
                              int64_t bytes) {
    /* Reserving the space finds a full disk with the system's own words, where MPI-IO would print
     * its complaint. Not every file system can. */
    if (bytes > 0 && fallocate(access->descriptor, 0, offset, bytes) != 0 &&
        (errno == ENOSPC || errno == EDQUOT || errno == EFBIG))
        return fail(access, strerror(errno));
    for (int64_t done = 0; done < bytes; done += PIECE_BYTES) {
        const int piece = (int)htlr_min(bytes - done, PIECE_BYTES);
        MPI_Status result;
        const int code = MPI_File_write_at(access->file, offset + done, (const char *)data + done,
                                           piece, MPI_BYTE, &result);
        HTLR_TRY(transferred(access, code, &result, piece));
    }
    return HTLR_OK;
}

htlr_status htlr_access_close(htlr_access *access, htlr_status status) {
    if (!access->opened)
        return status;
    access->opened = false;
    const int code = MPI_File_close(&access->file);
    if (status == HTLR_OK)
        status = checked(access, code);
    if (status == HTLR_OK && access->writing && fsync(access->descriptor) != 0 && errno != EINVAL)
        status = fail(access, strerror(errno));
    close(access->descriptor);
    return status;
}
