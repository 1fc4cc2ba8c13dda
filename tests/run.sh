#!/bin/bash
# Installs what is missing, builds, and runs the tests.
# Usage: tests/run.sh [quick] [CMAKE_OPTION...]
set -euo pipefail
# shellcheck source=jobs/setup.sh
source "$(dirname "${BASH_SOURCE[0]}")/../jobs/setup.sh"

subset=()
if [[ ${1:-} == quick ]]; then
    subset=(--label-regex '^quick$')
    shift
fi

# Without an optional package, CMake says which tests it leaves out.
install_missing "${build_packages[@]}" "${test_packages[@]}" || true
configure_and_build "$build" all -DHTLR_BUILD_TESTS=ON "$@"
run_tests "$build" "${subset[@]}"
