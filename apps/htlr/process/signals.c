#include "process/signals.h"

#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>

static atomic_int stop_asked; /* any thread may get the signal */

static void ask_to_stop(int signal_number) {
    (void)signal_number;
    stop_asked = 1;
}

static void catch_signal(int number, int flags) {
    struct sigaction action = {.sa_handler = ask_to_stop, .sa_flags = SA_RESTART | flags};
    sigemptyset(&action.sa_mask);
    sigaction(number, &action, NULL);
}

void signals_start(void) {
    catch_signal(SIGUSR1, 0);
    /* A limit on the size of files is then a failed write, with a message. */
    (void)signal(SIGXFSZ, SIG_IGN);
}

void signals_catch_ending(void) {
    catch_signal(SIGTERM, 0);
    catch_signal(SIGINT, (int)SA_RESETHAND); /* a second Ctrl-C does not wait */
}

bool signals_ask_to_stop(void) {
    return stop_asked;
}
