#include "io/output.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/decimal.h"
#include "parallel/collective.h"

static htlr_status fail(const htlr_output *output, const char *why) {
    return HTLR_FAIL(HTLR_ERROR_OUTPUT, "cannot write %s: %s", output->name, why);
}

/* A link is followed, so that the file it names is replaced and the link stays. */
static htlr_status find_target(htlr_output *output) {
    struct stat old;
    if (stat(output->name, &old) != 0) {
        if (errno != ENOENT || !*output->name)
            return fail(output, strerror(errno));
        (void)snprintf(output->target, sizeof output->target, "%s", output->name);
        return HTLR_OK;
    }
    if (!S_ISREG(old.st_mode))
        return fail(output, S_ISDIR(old.st_mode) ? "it is a folder" : "it is not a regular file");
    if (access(output->name, W_OK) != 0 || !realpath(output->name, output->target))
        return fail(output, strerror(errno));
    return HTLR_OK;
}

static htlr_status create_temporary(htlr_output *output) {
    HTLR_TRY(find_target(output));
    const char *slash = strrchr(output->target, '/');
    const int folder = slash ? (int)(slash + 1 - output->target) : 0;
    if (snprintf(output->temporary, sizeof output->temporary, "%.*s.htlr-%016" PRIx64 ".part",
                 folder, output->target, htlr_unique_number()) >= (int)sizeof output->temporary)
        return fail(output, strerror(ENAMETOOLONG));

    const int descriptor = open(output->temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (descriptor < 0)
        return fail(output, errno == ENOENT ? "its folder does not exist" : strerror(errno));
    struct stat old;
    if (stat(output->target, &old) == 0)
        (void)fchmod(descriptor, (old.st_mode & 0777) | S_IRUSR | S_IWUSR);
    close(descriptor);
    return HTLR_OK;
}

/* Collective. With `keep`, a file without failures takes the target's place. */
static htlr_status finish(htlr_output *output, htlr_status status, bool keep) {
    status = status == HTLR_OK ? output->status : status;
    status = htlr_agree(output->comm, htlr_access_close(&output->access, status));
    if (output->rank == 0) {
        if (keep && status == HTLR_OK && rename(output->temporary, output->target) != 0)
            status = fail(output, strerror(errno));
        if (!keep || status != HTLR_OK)
            unlink(output->temporary);
    }
    return htlr_agree(output->comm, status);
}

htlr_status htlr_output_open(MPI_Comm comm, const char *path, htlr_output *output) {
    *output = (htlr_output){.comm = comm, .name = path};
    htlr_status status = htlr_mpi(MPI_Comm_rank(comm, &output->rank));
    if (!path)
        status = HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the path of the output is NULL");
    HTLR_TRY(htlr_agree(comm, status));
    HTLR_TRY(htlr_agree(comm, output->rank == 0 ? create_temporary(output) : HTLR_OK));

    status = htlr_mpi(MPI_Bcast(output->temporary, sizeof output->temporary, MPI_CHAR, 0, comm));
    if (status == HTLR_OK)
        status = htlr_access_open(output->temporary, path, true, &output->access);
    if (status == HTLR_ERROR_OUTPUT && output->rank != 0)
        htlr_set_message("%s (on rank %d: all ranks must see the same folder)",
                         htlr_error_message(), output->rank);
    status = htlr_agree(comm, status);
    return status == HTLR_OK ? HTLR_OK : finish(output, status, false);
}

void htlr_output_write(htlr_output *output, int64_t offset, const void *data, int64_t bytes) {
    if (output->status == HTLR_OK)
        output->status = htlr_access_write(&output->access, offset, data, bytes);
}

void htlr_output_append(htlr_output *output, const void *data, int64_t bytes) {
    int64_t through_mine = 0, total = 0;
    int code = MPI_Scan(&bytes, &through_mine, 1, MPI_INT64_T, MPI_SUM, output->comm);
    if (code == MPI_SUCCESS)
        code = MPI_Allreduce(&bytes, &total, 1, MPI_INT64_T, MPI_SUM, output->comm);
    if (output->status == HTLR_OK)
        output->status = htlr_mpi(code);
    htlr_output_write(output, output->end + through_mine - bytes, data, bytes);
    output->end += total;
}

void htlr_output_append_once(htlr_output *output, const void *data, int64_t bytes) {
    if (output->rank == 0)
        htlr_output_write(output, output->end, data, bytes);
    output->end += bytes;
}

void htlr_output_print(htlr_output *output, const char *format, ...) {
    char text[4096];
    va_list arguments;
    va_start(arguments, format);
    const int length = htlr_vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (length >= 0 && length < (int)sizeof text)
        htlr_output_append_once(output, text, length);
    else if (output->status == HTLR_OK)
        output->status = fail(output, "a line of its header is too long");
}

void htlr_output_print_xml(htlr_output *output, const char *text) {
    static const char special[] = "&<>\"'";
    static const char *const entities[] = {"&amp;", "&lt;", "&gt;", "&quot;", "&apos;"};
    for (; *text; text++) {
        const char *found = strchr(special, *text);
        if (found)
            htlr_output_print(output, "%s", entities[found - special]);
        else /* XML has no way to write most control characters. */
            htlr_output_append_once(output, (unsigned char)*text < ' ' ? " " : text, 1);
    }
}

htlr_status htlr_output_close(htlr_output *output, htlr_status status) {
    return finish(output, status, true);
}

htlr_status htlr_output_probe(MPI_Comm comm, const char *path) {
    htlr_output output;
    HTLR_TRY(htlr_output_open(comm, path, &output));
    htlr_output_append_once(&output, "", 1); /* finds a disk that is full already */
    return finish(&output, HTLR_OK, false);
}
