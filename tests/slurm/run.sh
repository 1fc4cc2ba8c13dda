#!/bin/bash
# Submits the scripts of jobs/ to a private Slurm, which this starts and stops. Needs root, two
# cores, and the packages slurmctld, slurmd, slurm-client and munge.
# Usage: tests/slurm/run.sh PATH_OF_HTLR [PATH_OF_HTLR_BUILT_ON_MPICH]
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
HTLR=$(realpath "$1")
on_mpich=${2:+$(realpath "$2")}
if ((EUID != 0)); then
    exec sudo "$here/run.sh" "$HTLR" "$on_mpich"
fi
# shellcheck source=tests/slurm/cluster.sh
source "$here/cluster.sh"

# Nothing of a surrounding job or of the caller's MPI settings may reach these jobs.
unset "${!SLURM_@}" "${!SBATCH_@}" "${!OMPI_@}" "${!PRTE_@}" "${!OMP_@}" "${!HTLR_@}"
export HTLR PATH=/usr/bin:$PATH:/usr/sbin OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
    OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo UCX_TLS=self,sm

folder=$(mktemp -d)
trap 'stop_cluster; rm -rf "$folder"' EXIT
start_cluster "$folder" || { tail "$folder"/*.log && exit 1; }

# submit SCRIPT ARGUMENT...: sets `job` and `log`. The array `size` has further options of sbatch.
size=()
submit() {
    job=$(sbatch --parsable --account=any --partition=test "${size[@]}" \
        "$here/../../jobs/$1.sbatch" "${@:2}")
    log=htlr-$1-$job.log
}

# ends_as STATE [EXIT_STATUS]
ends_as() {
    wait_for 90 queue_is_empty
    [[ $(scontrol --oneliner show job "$job") == *"JobState=$1 "*"ExitCode=${2:-}"* ]]
}

# holds EXPRESSION: in Python, with NumPy's load and norm, and the log's JSON object as `report`.
holds() {
    python3 - "$log" "$1" <<'END'
import json, re, sys
from numpy import load
from numpy.linalg import norm
found = re.search(r"^\{", open(sys.argv[1]).read(), re.MULTILINE)
report = found and json.JSONDecoder().raw_decode(found.string, found.start())[0]
sys.exit(0 if eval(sys.argv[2]) else f"not true: {sys.argv[2]}")
END
}

applies() {
    local problem=(--grid 96x80 --kernel laplace --in random:3)
    submit apply "${problem[@]}" --out "f's file.npy" --json
    ends_as COMPLETED
    "$HTLR" apply "${problem[@]}" --out alone.npy --quiet
    holds 'report["ranks"] == 2 and report["threads"] == 1'
    mv "f's file.npy" f.npy
    holds 'norm(load("f.npy") - load("alone.npy")) <= 1e-12 * norm(load("alone.npy"))'
}

runs_threads() {
    OMP_NUM_THREADS=7 submit hybrid bench --grid 128x128 --kernel laplace --check 50 --json
    ends_as COMPLETED
    holds 'report["ranks"] == 1 and report["threads"] == 2 and report["error"] < 1e-5'
    if grep -i warning "$log"; then return 1; fi
}

fails_with_the_command() {
    submit apply --grid 8x8 --kernel laplace --in missing.npy --out f.npy
    ends_as FAILED 2
    grep -q "missing.npy" <(tail -n +2 "$log")
}

# A solve that goes on until it is stopped. Its first ten iterations make the progress that is waited
# for, in time for the first line of its log: the second comes ten seconds later.
endless=(--grid 384x384 --kernel laplace --rhs 1 --precond none --restart 3 --rtol 1e-14)

# The process ids of the running job's ranks.
ranks_of_job() {
    local pid
    while read -r pid _; do
        [[ ! /proc/$pid/exe -ef $HTLR ]] || echo "$pid"
    done < <(scontrol listpids "$job" 2>/dev/null || true)
}

# Whether the log shows a residual below that which check_the_iterate asks for. Processor time
# would not tell, as a rank spends it while it waits for another.
has_made_progress() {
    awk '/ iteration [0-9]+: residual / && $NF < 0.02 { found = 1 } END { exit !found }' "$log"
}

# start_endless_solve [SCRIPT SUBCOMMAND]
start_endless_solve() {
    submit "${@:-solve}" "${endless[@]}" --max-iter 100000000 --out u.npy
    wait_for 60 has_made_progress
}

# The residual of u.npy is well below that of a solve that starts from nothing, which is 0.19.
check_the_iterate() {
    log=resumed.json
    "$HTLR" solve "${endless[@]}" --max-iter 1 --guess u.npy --out v.npy --json >$log || (($? == 3))
    holds 'report["residual"] < 0.022'
}

# warn_of_the_time_limit SCRIPT: does at once what the script has asked Slurm to do then.
warn_of_the_time_limit() {
    grep -q '^#SBATCH --signal=B:USR1@' "$here/../../jobs/$1.sbatch"
    scancel --batch --signal=USR1 "$job"
}

# saves_before_the_time_limit SCRIPT [SUBCOMMAND]
saves_before_the_time_limit() {
    size=(--ntasks=2 --cpus-per-task=1)
    start_endless_solve "$@"
    warn_of_the_time_limit "$1"
    ends_as FAILED
    check_the_iterate
}

# The command waits until the warning has come, and is a script that SIGUSR1 would end.
runs_on_when_warned() {
    cat >held <<END
#!/bin/bash
touch "\$1-started"
until [[ -e \$1-warned ]]; do sleep 0.1; done
exec "$HTLR" "\$@"
END
    chmod +x held
    HTLR=$PWD/held submit hybrid apply --grid 16x16 --kernel laplace --in 1 --out f.npy
    for subcommand in info apply; do
        wait_for 30 test -e $subcommand-started
        warn_of_the_time_limit hybrid
        sleep 1
        touch $subcommand-warned
    done
    ends_as COMPLETED
    holds 'load("f.npy").shape == (16, 16)'
}

saves_when_cancelled() {
    start_endless_solve
    scancel "$job"
    ends_as CANCELLED
    check_the_iterate
}

ends_when_a_rank_is_killed() {
    echo "an earlier result" >u.npy
    start_endless_solve
    kill -KILL "$(ranks_of_job | tail -n 1)"
    wait_for 10 queue_is_empty
    ends_as FAILED
    [[ $(<u.npy) == "an earlier result" ]]
}

# sweeps SCRIPT UNKNOWNS_ON_TWO_RANKS
sweeps() {
    submit "$1" --grid 100x100 --kernel laplace
    ends_as COMPLETED
    grep -Eq '^\| +1 \| +1 \| +10000 \|.* 100% \|$' "htlr-$1-$job/scaling.md"
    grep -Eq "^\| +2 \| +1 \| +$2 \|" "htlr-$1-$job/scaling.md"
    [[ $(file --brief "htlr-$1-$job/scaling.png") == PNG* ]]
}

runs_its_example() {
    submit "$1"
    ends_as COMPLETED
}

with_mpich() {
    export HTLR=$on_mpich SLURM_WAIT=2
    "$@"
}

passed=0 failed=0

# check LAUNCHER FUNCTION ARGUMENT...: in a submit directory of its own.
check() {
    local place status started=$SECONDS
    place=$(mktemp -d "$folder/submitted from XXXX")
    set +e
    (
        set -eE
        trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR
        cd "$place"
        export HTLR_LAUNCHER=$1
        "${@:2}"
    ) &>"$place/check.log"
    status=$?
    set -e
    if ((status == 0)); then
        passed=$((passed + 1))
        echo "ok      $* ($((SECONDS - started)) s)"
    else
        failed=$((failed + 1))
        echo "FAILED  $*"
        tail -n 30 "$place"/*.log
        scancel --partition=test
        wait_for 60 queue_is_empty
    fi
}

for launcher in srun mpirun; do
    check $launcher applies
    check $launcher runs_threads
    check $launcher fails_with_the_command
    check $launcher saves_before_the_time_limit solve
    check $launcher ends_when_a_rank_is_killed
    if [[ -n $on_mpich ]]; then
        check $launcher with_mpich applies
        check $launcher with_mpich runs_threads
        check $launcher with_mpich saves_before_the_time_limit solve
        check $launcher with_mpich ends_when_a_rank_is_killed
    fi
done
check srun saves_before_the_time_limit hybrid solve
check srun runs_on_when_warned
check srun saves_when_cancelled
check srun sweeps strong 10000
check mpirun sweeps weak 19881
for script in apply solve hybrid strong weak; do
    check srun runs_its_example $script
done
echo "slurm: $passed passed, $failed failed"
((failed == 0))
