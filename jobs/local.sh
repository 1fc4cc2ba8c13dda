#!/bin/bash
# Installs what is missing, builds, and runs a checked example on two ranks.
# Usage: jobs/local.sh [CMAKE_OPTION...]
set -euo pipefail
# shellcheck source=jobs/setup.sh
source "$(dirname "${BASH_SOURCE[0]}")/setup.sh"

# CMake may yet find what the script could not, and has the last word.
install_missing "${build_packages[@]}" || true
configure_and_build "$build" htlr_command "$@"

allow_any_mpirun
example=("$(cached "$build" MPIEXEC_EXECUTABLE)" -n 2 "$build/bin/htlr" apply --grid 512x512
    --kernel laplace --tol 1e-6 --in random --out "$build/example.npy" --check 200)
printf '\n%s\n' "${example[*]}"
"${example[@]}"
