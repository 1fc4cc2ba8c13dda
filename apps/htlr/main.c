#include <stdio.h>
#include <string.h>

#include "help.h"
#include "job.h"
#include "process/launch.h"
#include "process/signals.h"
#include "progress.h"

static const struct entry {
    const char *name;
    subcommand command;
    htlr_status (*run)(job *work);
} entries[] = {{"apply", APPLY, run_apply},
               {"solve", SOLVE, run_solve},
               {"bench", BENCH, run_bench},
               {"plan", PLAN, run_plan},
               {"info", INFO, run_info}};

static const struct entry *find_entry(const char *name) {
    for (size_t i = 0; i < sizeof entries / sizeof *entries; i++)
        if (strcmp(name, entries[i].name) == 0)
            return &entries[i];
    return NULL;
}

/* With the same words, all ranks take the same steps and none waits for another in vain. */
static htlr_status require_same_words(int count, char **words) {
    uint64_t hash = 0xcbf29ce484222325U; /* FNV-1a */
    for (int i = 0; i < count; i++)
        for (size_t c = 0, length = strlen(words[i]); c <= length; c++)
            hash = (hash ^ (unsigned char)words[i][c]) * 0x100000001b3U;
    uint64_t first = hash;
    MPI_Bcast(&first, 1, MPI_UINT64_T, 0, MPI_COMM_WORLD);
    return agree(hash == first ? HTLR_OK
                               : REFUSE("ranks 0 and %d were given different options; all ranks "
                                        "need the same",
                                        world_rank()));
}

static htlr_status run_without_subcommand(int count, char **words) {
    const char *word = count > 0 ? words[0] : "";
    const bool help = !strcmp(word, "--help") || !strcmp(word, "-h") || !strcmp(word, "help");
    if (!help && strcmp(word, "--version") != 0)
        return REFUSE("%s%s%s: give apply, solve, bench, plan or info (see htlr --help)",
                      count ? "unknown command '" : "no command", word, count ? "'" : "");
    const struct entry *topic = count > 1 ? find_entry(words[1]) : NULL;
    if (world_rank() != 0)
        return HTLR_OK;
    if (!help)
        printf("htlr %s\n", htlr_version());
    else if (topic)
        print_help(topic->command);
    else
        print_overview();
    return HTLR_OK;
}

static htlr_status run(job *work, int count, char **words) {
    TRY(require_same_words(count, words));
    const struct entry *entry = count > 0 ? find_entry(words[0]) : NULL;
    if (!entry)
        return run_without_subcommand(count, words);
    work->opts.command = entry->command;
    work->opts.command_name = entry->name;
    TRY(options_parse(&work->opts, count - 1, words + 1));
    if (given(&work->opts, OPT_HELP)) {
        if (world_rank() == 0)
            print_help(entry->command);
        return HTLR_OK;
    }
    progress_start(given(&work->opts, OPT_QUIET));
    TRY(launch_check(work->opts.text[OPT_OUT]));
    return entry->run(work);
}

int main(int argc, char **argv) {
    signals_start();
    launch_prepare();
    int provided = 0;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    signals_start(); /* MPI may have set handlers of its own */

    job work = {0};
    const htlr_status status = agree(run(&work, argc - 1, argv + 1));
    progress_end();
    if (status != HTLR_OK && world_rank() == 0)
        (void)fprintf(stderr, "htlr: %s\n", cause());
    (void)fflush(stdout);
    job_release(&work);
    MPI_Finalize();
    launch_end();
    return exit_status(status);
}
