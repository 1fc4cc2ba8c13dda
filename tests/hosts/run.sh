#!/bin/bash
# Five ranks on two hosts get what one rank gets. The hosts are network namespaces that this makes
# and removes, joined to each other and to nothing else. Needs root and iproute2, or exits with 77.
# Usage: tests/hosts/run.sh PATH_OF_HTLR
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
htlr=$(realpath "$1")

# A bound on the relative difference, and the arguments of htlr.
cases=(
    "1e-12 apply --grid 200x136 --kernel laplace --in random"
    "1e-7 solve --grid 200x136 --kernel laplace --rhs random --rtol 1e-11"
    "1e-12 apply --grid 200x136 --periodic 1,2 --kernel laplace --in random"
    "1e-9 apply --points points.txt --kernel laplace --in random --tol 1e-10"
    "1e-9 apply --points points.txt --periodic 1 --kernel laplace --in random --tol 1e-10"
)

skip() {
    echo "skipped: network namespaces cannot be made here: $1"
    exit 77
}

if ((EUID != 0)); then
    sudo --non-interactive true 2>/dev/null || skip "that needs root"
    exec sudo "$here/run.sh" "$htlr"
fi

unset "${!SLURM_@}" "${!OMPI_@}" "${!PRTE_@}" "${!HTLR_@}"
export PATH=/usr/bin:$PATH:/usr/sbin OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
    OMP_NUM_THREADS=1

# Addresses that are reserved for examples, and exist only inside the namespaces.
first=192.0.2.1 second=192.0.2.2 network=192.0.2.0/24
folder=$(mktemp -d)
made=()
clean_up() {
    local namespace
    for namespace in "${made[@]}"; do
        ip netns pids "$namespace" | xargs --no-run-if-empty kill -KILL || true
        ip netns delete "$namespace"
    done
    rm -rf "$folder"
}
trap clean_up EXIT
cd "$folder"

make_hosts() {
    local address
    for address in $first $second; do
        ip netns add "htlr-$$-$address" || return
        made+=("htlr-$$-$address")
    done
    ip -n "${made[0]}" link add name wire type veth peer name wire netns "${made[1]}" || return
    for address in $first $second; do
        ip -n "htlr-$$-$address" -batch - <<END || return
address add $address/24 dev wire
link set dev wire up
link set dev lo up
END
    done
    unshare --uts true
}
make_hosts 2>refusal || skip "$(<refusal)"

# In place of ssh: enter ADDRESS SHELL_WORD... MPI tells hosts apart by their names.
cat >enter <<END
#!/bin/bash
exec ip netns exec "htlr-$$-\$1" unshare --uts bash -c "hostname host\${1##*.} && \${*:2}"
END
chmod +x enter

on_two_hosts() {
    local command=(timeout 300 mpirun -n 5 --host "$first:3,$second:2" --bind-to none
        --mca plm_rsh_agent "$folder/enter" --mca mpi_yield_when_idle 1
        --mca pml ob1 --mca btl "self,vader,tcp"
        --mca btl_tcp_if_include "$network" --mca oob_tcp_if_include "$network" "$htlr" "$@")
    ./enter $first "exec ${command[*]@Q}" </dev/null
}

# agrees BOUND ARGUMENT...
agrees() {
    rm -f one.npy five.npy
    ./enter $first "exec ${htlr@Q}" "$(printf '%q ' "${@:2}")" --quiet --out one.npy &&
        on_two_hosts "${@:2}" --quiet --out five.npy &&
        python3 - "$1" <<'END'
import sys
from numpy import load
from numpy.linalg import norm
difference = norm(load("five.npy") - load("one.npy")) / norm(load("one.npy"))
print(f"they differ by {difference:.1e}")
sys.exit(0 if difference <= float(sys.argv[1]) else 1)
END
}

awk 'BEGIN { for (i = 0; i < 5000; i++) printf "%.6f %.6f\n", rand() ^ 3, rand() }' >points.txt

on_two_hosts info | tee ranks
[[ $(grep -cw host1 ranks) == 3 && $(grep -cw host2 ranks) == 2 ]] ||
    { echo "The ranks are not three on one host and two on the other" && exit 1; }

failed=0
for case in "${cases[@]}"; do
    read -ra words <<<"$case"
    if agrees "${words[@]}" &>said; then
        echo "ok      ${words[*]:1}: $(tail -n 1 said)"
    else
        failed=$((failed + 1))
        echo "FAILED  ${words[*]:1}"
        cat said
    fi
done
echo "hosts: $((${#cases[@]} - failed)) passed, $failed failed"
((failed == 0))
