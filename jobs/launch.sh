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

# Sets the array `launcher` to what starts this many ranks, each bound to cores of its own.
choose_launcher() {
    local ranks=$1
    case ${HTLR_LAUNCHER:-srun} in
    srun)
        # As few nodes as hold the ranks. srun does not inherit --cpus-per-task from sbatch.
        launcher=(srun --ntasks="$ranks" --nodes=$(((ranks * SLURM_JOB_NUM_NODES - 1) / tasks + 1))
            --cpus-per-task="$cores_per_task" --cpu-bind=cores)
        # When a rank dies, PMIx kills the others at once, and --wait backs it up. Slurm's own
        # answer would hold that up with a SIGTERM, on which a solve waits for the dead rank.
        launcher+=(--kill-on-bad-exit=0 --wait=30)
        if [[ -z ${SLURM_MPI_TYPE:-} && $(srun --mpi=list 2>&1) == *pmix* ]]; then
            launcher+=(--mpi=pmix)
        fi
        ;;
    mpirun) launcher=(mpirun -n "$ranks" --map-by "slot:PE=$cores_per_task" --bind-to core) ;;
    *) die "HTLR_LAUNCHER is '$HTLR_LAUNCHER', and must be srun or mpirun" ;;
    esac
}

# launch RANKS ARGUMENT...: runs htlr and returns its status. SIGUSR1 is passed on to the ranks.
launch() {
    local launcher child status=0
    choose_launcher "$1"
    echo "${launcher[*]} $htlr ${*:2}" >&2
    "${launcher[@]}" "$htlr" "${@:2}" &
    child=$!
    trap 'kill -USR1 "$child"' USR1
    # A signal ends the first wait early; the shell keeps the status for the last.
    while ! wait "$child" && kill -0 "$child" 2>/dev/null; do :; done
    wait "$child" || status=$?
    trap - USR1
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
