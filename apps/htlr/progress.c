#include "progress.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "outcome.h"

/* In seconds: between two lines, and the silence at the start of a log. */
static const double terminal_pause = 0.1, log_pause = 10, log_wait = 2;

/* A thread repeats the line while a long step says nothing. It makes no MPI call. */
static struct {
    bool speaking, terminal, beating; /* the main thread's own */
    pthread_t heartbeat;
    double started;

    pthread_mutex_t lock; /* of the rest */
    pthread_cond_t ending;
    bool ended, drawn;
    double next;
    char text[200];
} state = {.lock = PTHREAD_MUTEX_INITIALIZER, .ending = PTHREAD_COND_INITIALIZER};

static double now(void) {
    struct timespec time = {0};
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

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

static void draw_if_due(void) {
    const double elapsed = now() - state.started;
    if (!state.speaking || !*state.text || elapsed < state.next)
        return;
    if (state.terminal)
        (void)fprintf(stderr, "\r[%4.0f s] %.68s\033[K", elapsed, state.text);
    else
        (void)fprintf(stderr, "htlr: [%4.0f s] %s\n", elapsed, state.text);
    state.drawn = state.terminal;
    state.next = elapsed + (state.terminal ? terminal_pause : log_pause);
}

static void erase(void) {
    if (state.drawn)
        (void)fputs("\r\033[K", stderr);
    state.drawn = false;
}

static void *beat(void *unused) {
    pthread_mutex_lock(&state.lock);
    while (!state.ended) {
        draw_if_due();
        struct timespec wake = {0};
        clock_gettime(CLOCK_REALTIME, &wake);
        wake.tv_sec++;
        pthread_cond_timedwait(&state.ending, &state.lock, &wake);
    }
    pthread_mutex_unlock(&state.lock);
    return unused;
}

void progress_start(bool quiet) {
    state.speaking = !quiet && world_rank() == 0;
    state.terminal = state.speaking && reaches_terminal();
    state.started = now();
    state.beating = state.speaking && pthread_create(&state.heartbeat, NULL, beat, NULL) == 0;
}

void progress_say(const char *format, ...) {
    va_list list;
    va_start(list, format);
    pthread_mutex_lock(&state.lock);
    (void)vsnprintf(state.text, sizeof state.text, format, list);
    draw_if_due();
    pthread_mutex_unlock(&state.lock);
    va_end(list);
}

void progress_step(const char *what) {
    pthread_mutex_lock(&state.lock);
    (void)snprintf(state.text, sizeof state.text, "%s", what);
    state.next = state.terminal ? 0 : log_wait;
    draw_if_due();
    pthread_mutex_unlock(&state.lock);
}

void progress_of_library(void *context, const char *stage, double fraction) {
    (void)context;
    progress_say("%s: %.0f%%", stage, 100 * fraction);
}

void progress_end(void) {
    pthread_mutex_lock(&state.lock);
    state.ended = true;
    erase();
    pthread_cond_signal(&state.ending);
    pthread_mutex_unlock(&state.lock);
    if (state.beating)
        pthread_join(state.heartbeat, NULL);
    state.beating = false;
}

void warn(const char *format, ...) {
    if (!state.speaking)
        return;
    char text[1024];
    va_list list;
    va_start(list, format);
    (void)vsnprintf(text, sizeof text, format, list);
    va_end(list);
    pthread_mutex_lock(&state.lock);
    erase();
    (void)fprintf(stderr, "htlr: warning: %s\n", text);
    pthread_mutex_unlock(&state.lock);
}
