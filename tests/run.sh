#!/bin/bash
# Installs what is missing, builds, and runs the tests.
# Usage: tests/run.sh [CMAKE_OPTION...]
set -euo pipefail
# shellcheck source=jobs/setup.sh
source "$(dirname "${BASH_SOURCE[0]}")/../jobs/setup.sh"

# Without an optional package, CMake says which tests it leaves out.
install_missing "${build_packages[@]}" "${test_packages[@]}" || true
configure_and_build "$build" all -DHTLR_BUILD_TESTS=ON "$@"
ctest --test-dir "$build" --output-on-failure --no-tests=error
