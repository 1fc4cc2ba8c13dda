#!/bin/bash
# Installs what is missing, builds, and runs a checked example on two ranks.
# Usage: jobs/local.sh [CMAKE_OPTION...]
set -euo pipefail
# shellcheck source=jobs/setup.sh
source "$(dirname "${BASH_SOURCE[0]}")/setup.sh"

# CMake may yet find what the script could not, and has the last word.
install_missing "${build_packages[@]}" || true
configure_and_build "$build" htlr_command "$@"

# For containers, where the user is root and there may be one core.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
example=(mpirun -n 2 "$build/bin/htlr" apply --grid 512x512 --kernel laplace --tol 1e-6
    --in random --out "$build/example.npy" --check 200)
printf '\n%s\n' "${example[*]}"
"${example[@]}"
