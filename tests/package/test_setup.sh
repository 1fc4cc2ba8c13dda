#!/bin/bash
# What jobs/setup.sh would install, on a machine where dpkg knows no package and apt only takes notes.
set -euo pipefail
# shellcheck source=jobs/setup.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../jobs/setup.sh"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'echo "failed at line $LINENO" >&2' ERR

mock() {
    printf '#!/bin/sh\n%s\n' "$2" >"$work/$1"
    chmod +x "$work/$1"
}
mock dpkg-query 'exit 1'
mock sudo 'exec "$@"'
mock apt-get "echo \"\$*\" >>'$work/calls'"
mock mpicc 'exit 1'
mock pkg-config 'exit 1'
PATH=$work:$PATH
unset HTLR_NO_INSTALL

# Modules provide commands and libraries.
mkdir -p "$work/module/lib64"
touch "$work"/module/lib64/lib{scalapack,flexiblas,hwloc}.so
CMAKE_PREFIX_PATH=/nowhere:$work/module
provided=(cmake libopenmpi-dev libscalapack-openmpi-dev libopenblas-dev libhwloc-dev)
install_missing "${provided[@]}"
[[ ! -e $work/calls ]]

HTLR_NO_INSTALL=1 install_missing libmuparser-dev 2>"$work/said" && false
[[ ! -e $work/calls && $(<"$work/said") == *"apt-get install libmuparser-dev" ]]

install_missing "${provided[@]}" libmuparser-dev
[[ $(<"$work/calls") == *update*"--no-install-recommends libmuparser-dev" ]]

[[ "${build_packages[*]} ${test_packages[*]}" != *slurm* ]]
