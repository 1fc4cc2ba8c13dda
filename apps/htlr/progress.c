#include "progress.h"

#include <mpi.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "outcome.h"

/* In seconds: the silence at the start, and then between two lines. */
static const double terminal_wait = 0.5, terminal_pause = 0.1, log_wait = 2, log_pause = 10;

static struct {
    bool speaking, terminal, drawn;
    double started, next;
} state;

/* mpirun gives its ranks a pipe for standard error, and copies that to its own. */
static bool reaches_terminal(void) {
    const char *kind = getenv("TERM");
    if (kind && strcmp(kind, "dumb") == 0)
        return false;
    struct stat about;
    if (!getenv("OMPI_COMM_WORLD_RANK") || fstat(STDERR_FILENO, &about) != 0 ||
        !S_ISFIFO(about.st_mode))
        return isatty(STDERR_FILENO);
    char link[64], device[16] = "";
    (void)snprintf(link, sizeof link, "/proc/%d/fd/2", (int)getppid());
    return readlink(link, device, sizeof device - 1) > 0 &&
           (strncmp(device, "/dev/pts/", 9) == 0 || strncmp(device, "/dev/tty", 8) == 0);
}

void progress_start(bool quiet) {
    state.speaking = !quiet && world_rank() == 0;
    state.terminal = state.speaking && reaches_terminal();
    state.started = MPI_Wtime();
    state.next = state.terminal ? terminal_wait : log_wait;
}

void progress_say(const char *format, ...) {
    const double elapsed = MPI_Wtime() - state.started;
    if (!state.speaking || elapsed < state.next)
        return;
    char text[200];
    va_list list;
    va_start(list, format);
    (void)vsnprintf(text, sizeof text, format, list);
    va_end(list);
    if (state.terminal)
        (void)fprintf(stderr, "\r[%4.0f s] %.68s\033[K", elapsed, text);
    else
        (void)fprintf(stderr, "htlr: [%4.0f s] %s\n", elapsed, text);
    state.drawn = state.terminal;
    state.next = elapsed + (state.terminal ? terminal_pause : log_pause);
}

void progress_step(const char *what) {
    state.next = state.terminal ? 0 : log_wait;
    progress_say("%s", what);
}

void progress_of_library(void *context, const char *stage, double fraction) {
    (void)context;
    progress_say("%s: %.0f%%", stage, 100 * fraction);
}

void progress_clear(void) {
    if (state.drawn)
        (void)fputs("\r\033[K", stderr);
    state.drawn = false;
}

void warn(const char *format, ...) {
    if (!state.speaking)
        return;
    char text[1024];
    va_list list;
    va_start(list, format);
    (void)vsnprintf(text, sizeof text, format, list);
    va_end(list);
    progress_clear();
    (void)fprintf(stderr, "htlr: warning: %s\n", text);
}
