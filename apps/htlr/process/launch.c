#include "process/launch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "progress.h"

static const char cure[] = "for one run on all of them, use the mpirun of the MPI that `htlr info` "
                           "names, or srun --mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH)";

/* What this process made, and removes at its end. Empty where it made none. */
static char session[PATH_MAX], claim[PATH_MAX];

/* Without a launcher, Open MPI would start a daemon, and fail where there is no ssh. Told not to,
 * all such runs share one scratch folder, which the first to end removes. So each gets its own. */
void launch_prepare(void) {
    if (getenv("PMIX_RANK") || getenv("PMI_RANK") || getenv("OMPI_COMM_WORLD_RANK"))
        return;
    setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
    const char *scratch = getenv("TMPDIR");
    (void)snprintf(session, PATH_MAX, "%s/htlr-XXXXXX", scratch && *scratch ? scratch : P_tmpdir);
    if (mkdtemp(session))
        setenv("OMPI_MCA_orte_tmpdir_base", session, 0);
    else
        *session = '\0';
}

/* An mpirun inside a Slurm job inherits the step's variables, so its own come first. SLURM_NTASKS
 * is not among them: it describes the allocation, and is set in a batch script too. */
static long launched_tasks(void) {
    static const char *const names[] = {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        const char *text = getenv(names[i]);
        if (text)
            return strtol(text, NULL, 10);
    }
    return 1;
}

/* The tasks share only the file system, so they meet at a lock beside the output. It ends with the
 * process, however that ends. Where there are no locks, every claim succeeds. */
static bool claim_output(const char *output) {
    const int length = snprintf(claim, sizeof claim, "%s.htlr-lock", output);
    const int file = length < PATH_MAX ? open(claim, O_RDWR | O_CREAT | O_CLOEXEC, 0666) : -1;
    const bool taken = file >= 0 && flock(file, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    if (taken)
        close(file);
    if (taken || file < 0)
        *claim = '\0';
    return !taken;
}

htlr_status launch_check(const char *output) {
    const long tasks = launched_tasks();
    if (world_size() > 1 || tasks <= 1)
        return HTLR_OK;
    if (output && !claim_output(output))
        return REFUSE("the launcher started %ld tasks, but each is alone in its MPI world, and "
                      "another is already computing %s: %s",
                      tasks, output, cure);
    warn("the launcher started %ld tasks, but this one is alone in its MPI world and does all the "
         "work itself: %s",
         tasks, cure);
    return HTLR_OK;
}

void launch_end(void) {
    if (*claim)
        unlink(claim);
    if (*session)
        rmdir(session);
}
