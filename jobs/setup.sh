# shellcheck shell=bash disable=SC2034
# Sourced by jobs/local.sh, tests/run.sh and .ci/run: installs what is missing, and builds.
#   HTLR_BUILD_DIR    where to build; the default is build/ in the checkout
#   HTLR_NO_INSTALL   if set, missing packages are only named

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${HTLR_BUILD_DIR:-$root/build}
python=$(PATH=/usr/bin:$PATH command -v python3 || echo python3)

build_packages=(gcc make cmake pkg-config libopenmpi-dev openmpi-bin libopenblas-dev
    libscalapack-openmpi-dev libhwloc-dev libmuparser-dev)
test_packages=(libcmocka-dev libfftw3-dev libfftw3-mpi-dev libpetsc-real-dev g++ gfortran git gmsh
    locales python3-numpy python3-scipy python3-matplotlib python3-mpi4py python3-pip python3-vtk9)

has_command() { command -v "$1"; }
has_module() { "$python" -c "import $1"; }

# Whether any of these libraries is known to pkg-config, to CMake's search path or to the linker.
has_library() {
    local name prefix prefixes
    IFS=: read -ra prefixes <<<"${CMAKE_PREFIX_PATH:-}"
    for name in "$@"; do
        pkg-config --exists "$name" && return
        for prefix in "${prefixes[@]}"; do
            compgen -G "$prefix/lib*/lib$name.*" && return
        done
        echo 'int main(void) { return 0; }' | mpicc -x c - -o /dev/null "-l$name" && return
    done
    return 1
}

# Whether a package is installed, or something else, such as an environment module, does its job.
is_provided() {
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$1") == installed ]] && return
    case $1 in
    gcc) has_command "${CC:-cc}" ;;
    g++) has_command "${CXX:-c++}" ;;
    gfortran) has_command "${FC:-gfortran}" ;;
    make | cmake | pkg-config | git | gmsh) has_command "$1" ;;
    locales) test -d /usr/share/i18n/locales ;;
    libopenmpi-dev) has_command mpicc ;;
    openmpi-bin) has_command mpirun ;;
    libopenblas-dev) has_library openblas flexiblas mkl_rt ;;
    libscalapack-openmpi-dev)
        has_library scalapack || { [[ $(mpicc -v 2>&1) == *MPICH* ]] && has_library scalapack-mpich; }
        ;;
    libfftw3-dev) has_library fftw3 && has_library fftw3f ;;
    libfftw3-mpi-dev) has_library fftw3_mpi && has_library fftw3f_mpi ;;
    libpetsc-real-dev) has_library petsc ;;
    libhwloc-dev | libmuparser-dev | libcmocka-dev) has_library "${1:3:-4}" ;;
    python3-vtk9) has_module vtkmodules ;;
    python3-*) has_module "${1#python3-}" ;;
    *) return 1 ;;
    esac
}

# Installs those of the given Debian packages that are missing. Fails if it cannot.
install_missing() {
    local package missing=() as_root=()
    for package in "$@"; do
        is_provided "$package" >/dev/null 2>&1 || missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    ((EUID == 0)) || as_root=(sudo)
    if [[ -z ${HTLR_NO_INSTALL:-} ]] && has_command apt-get >/dev/null &&
        "${as_root[@]}" true 2>/dev/null; then
        echo "Installing ${missing[*]}"
        local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq
            -o DPkg::Lock::Timeout=300)
        # One unreachable source fails the update, and need not be the one that has our packages.
        "${apt[@]}" update || true
        "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null && return
    fi
    echo "Not found, and not installed: ${missing[*]}" >&2
    echo "Load their modules, or have root run: apt-get install ${missing[*]}" >&2
    return 1
}

# build_targets FOLDER "TARGET..."
build_targets() {
    local targets
    read -ra targets <<<"$2"
    cmake --build "$1" --target "${targets[@]}" \
        --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(build_jobs)}"
}

# configure_and_build FOLDER "TARGET..." [CMAKE_OPTION...]
configure_and_build() {
    cmake -S "$root" -B "$1" -DCMAKE_RULE_MESSAGES=OFF "${@:3}" && build_targets "$1" "$2"
}

# run_tests FOLDER [CTEST_OPTION...]
run_tests() {
    ctest --test-dir "$1" --output-on-failure --no-tests=error \
        --parallel "${CTEST_PARALLEL_LEVEL:-$(build_jobs)}" "${@:2}"
}

# cached FOLDER VARIABLE: its value in that build.
cached() {
    sed -n "s/^$2:[A-Z]*=//p" "$1/CMakeCache.txt"
}

# For containers, where the user is root and there may be one core. PRTE_ is for Open MPI 5.
allow_any_mpirun() {
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
        OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
}

# A login node is shared, however many cores it has.
build_jobs() {
    local cores
    cores=$(env -u OMP_NUM_THREADS nproc)
    echo $((cores < 8 ? cores : 8))
}
