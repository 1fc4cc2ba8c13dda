# shellcheck shell=bash
# Sourced by the Slurm scripts: finds the command and starts it on the job's ranks.
#   HTLR            the command; by default the one built or installed with these scripts
#   HTLR_LAUNCHER   srun (the default) or mpirun

jobs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)

die() {
    echo "$*" >&2
    exit 2
}

find_command() {
    local candidate
    for candidate in "${HTLR_BUILD_DIR:-$jobs/../build}/bin/htlr" "$jobs/../../../bin/htlr"; do
        [[ -x $candidate ]] && echo "$candidate" && return
    done
    echo htlr
}

htlr=$(command -v "${HTLR:-$(find_command)}") ||
    die "${HTLR:-htlr} was not found: build it with jobs/local.sh, or set HTLR to its path"
tasks=${SLURM_NTASKS:-1}
cores_per_task=${SLURM_CPUS_PER_TASK:-1}

# Slurm's warning of the time limit must not end this shell, between two runs either.
trap : USR1

# The libraries of the command tell its MPI. A wrapper script, or a static build, has none.
libraries=$(ldd "$htlr" 2>/dev/null || true)
case $libraries in
*libopen-pal*) mpi=openmpi ;;
*libmpich* | *libmpi.so.12* | *libmpi_*.so.12*) mpi=mpich ;;
*) mpi=unknown ;;
esac

# The plugin through which srun tells the ranks of each other, or nothing for the site's default.
# With the wrong one, every task is a world of one.
suitable_pmi() {
    local pmi=pmix
    [[ -z ${SLURM_MPI_TYPE:-} && $libraries != */cray/* ]] || return 0
    [[ $mpi != mpich || $libraries == *libpmix* ]] || pmi=pmi2
    [[ $(srun --mpi=list 2>&1) != *$pmi* ]] || echo $pmi
}

# Sets the array `launcher` to the linked MPI's own mpirun, which on Debian need not be the default.
choose_mpirun() {
    local ranks=$1 program version
    for program in mpirun "mpirun.$mpi"; do
        version=$("$program" --version 2>&1) || continue
        if [[ $version == *open-mpi.org* && $mpi != mpich ]]; then
            launcher=("$program" -n "$ranks" --map-by "slot:PE=$cores_per_task" --bind-to core)
            return
        elif [[ $version != *open-mpi.org* && $mpi != openmpi ]]; then
            launcher=("$program" -n "$ranks" -bind-to "core:$cores_per_task")
            return
        fi
    done
    die "no mpirun was found for the MPI of $htlr ($mpi): load its module, or use srun"
}

# Sets the array `launcher` to what starts this many ranks, each bound to cores of its own.
choose_launcher() {
    local ranks=$1 pmi
    case ${HTLR_LAUNCHER:-srun} in
    srun)
        # As few nodes as hold the ranks. srun does not inherit --cpus-per-task from sbatch.
        launcher=(srun --ntasks="$ranks" --nodes=$(((ranks * SLURM_JOB_NUM_NODES - 1) / tasks + 1))
            --cpus-per-task="$cores_per_task" --cpu-bind=cores)
        # When a rank dies, PMIx kills the others at once, and without it --wait does. Slurm's own
        # answer would hold that up with a SIGTERM, on which a solve waits for the dead rank.
        launcher+=(--kill-on-bad-exit=0 --wait="${SLURM_WAIT:-30}")
        pmi=$(suitable_pmi)
        [[ -z $pmi ]] || launcher+=(--mpi="$pmi")
        ;;
    mpirun) choose_mpirun "$ranks" ;;
    *) die "HTLR_LAUNCHER is '$HTLR_LAUNCHER', and must be srun or mpirun" ;;
    esac
}

# launch RANKS SUBCOMMAND OPTION...: runs htlr and returns its status. SIGUSR1 is passed on to the
# ranks of a solve, which alone has something to save.
launch() {
    local launcher child status=0 warned=0
    choose_launcher "$1"
    echo "${launcher[*]} $htlr ${*:2}" >&2
    "${launcher[@]}" "$htlr" "${@:2}" &
    child=$!
    [[ $2 != solve ]] || trap 'warned=1; kill -USR1 "$child"' USR1
    # A signal ends the first wait early; the shell keeps the status for the last.
    while ! wait "$child" && kill -0 "$child" 2>/dev/null; do :; done
    wait "$child" || status=$?
    trap : USR1
    # Once it has passed on a signal, MPICH's mpirun may report success whatever the ranks return.
    [[ $status != 0 || ${launcher[*]} != *" -bind-to "* ]] || status=$warned
    return "$status"
}

# sweep FOLDER FUNCTION ARGUMENT...: calls FUNCTION RANKS ARGUMENT... for HTLR_FIRST_RANKS (1) ranks,
# twice as many and so on, and for all; keeps its reports in FOLDER, and collects them.
sweep() {
    local folder=$1 ranks=${HTLR_FIRST_RANKS:-1}
    if ! [[ $ranks =~ ^[1-9][0-9]*$ ]] || ((ranks > tasks)); then
        die "HTLR_FIRST_RANKS is '$ranks', and must be from 1 to the job's $tasks tasks"
    fi
    mkdir -p "$folder"
    while :; do
        "$2" "$ranks" "${@:3}" >"$folder/running"
        mv "$folder/running" "$folder/$ranks.json"
        ((ranks < tasks)) || break
        ranks=$((2 * ranks < tasks ? 2 * ranks : tasks))
    done
    "${HTLR_PYTHON:-$(PATH=/usr/bin:$PATH command -v python3)}" "$jobs/collect.py" "$folder"
}
