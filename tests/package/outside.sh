#!/bin/bash
# Builds and runs a program outside the checkout, in one of the ways that users would.
# Usage: outside.sh WAY BUILD_FOLDER VERSION PYTHON MPI
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source=jobs/setup.sh
source "$here/../../jobs/setup.sh"
way=$1 build=$2 version=$3 python=$4 mpi=$5
mpiexec=$(cached "$build" MPIEXEC_EXECUTABLE)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
# Whole builds of the library are made without optimisation, to save time.
export CMAKE_BUILD_TYPE=Debug CMAKE_BUILD_PARALLEL_LEVEL=2
cheaply=(-DCMAKE_RULE_MESSAGES=OFF -DCMAKE_C_FLAGS_DEBUG=-O0)

needs() {
    command -v "$1" >/dev/null || { echo "skipped: $1 is not installed" && exit 77; }
}

install_and_move() {
    cmake --install "$build" --prefix "$work/first" >/dev/null
    mv first prefix
    libraries=$(dirname "$(find "$work/prefix" -name libhtlr.so)")
}

# A repository of the working copy, so that changes not yet committed are tested too.
make_repository() {
    needs git
    mkdir repository
    cp -r "$root"/{CMakeLists.txt,include,src} repository
    git -C repository init -q -b main
    git -C repository add .
    git -C repository -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false \
        commit -q -m "Copy"
}

# build_project FOLDER CMAKE_OPTION...
build_project() {
    env -u CMAKE_GENERATOR cmake -S "$here/$1" -B "$1" "${cheaply[@]}" --no-warn-unused-cli \
        "${@:2}"
    cmake --build "$1"
}

run_shared() {
    [[ $(readelf -d "$1") == *"[libhtlr.so.${version%%.*}]"* ]]
    "$mpiexec" -n 2 "$1" "$version"
}

run_static() {
    [[ $(readelf -d "$1") != *libhtlr* ]]
    "$mpiexec" -n 2 "$1" "$version"
}

by_find_package() {
    install_and_move
    build_project c -DCMAKE_PREFIX_PATH="$work/prefix"
    run_shared c/shared
    run_static c/static
    [[ ! -x $build/bin/htlr || $(prefix/bin/htlr info) == *"$version"* ]]
}

by_cxx() {
    needs c++
    install_and_move
    build_project cxx -DCMAKE_PREFIX_PATH="$work/prefix"
    run_shared cxx/shared
}

by_fortran() {
    install_and_move
    build_project fortran -DCMAKE_PREFIX_PATH="$work/prefix" \
        -DMPI_C_COMPILER="$(cached "$build" MPI_C_COMPILER)" \
        -DMPI_Fortran_COMPILER="$(cached "$build" MPI_Fortran_COMPILER)"
    "$mpiexec" -n 2 fortran/conductor
}

by_pkg_config() {
    install_and_move
    export PKG_CONFIG_PATH=$libraries/pkgconfig
    pkg-config --exact-version="$version" htlr
    [[ $(pkg-config --variable=mpi htlr) == "$mpi" ]]
    pkg-config --cflags --libs htlr |
        xargs cc -std=c99 -Wall -Wpedantic -Werror "$here/c/main.c" -o shared
    LD_LIBRARY_PATH=$libraries:${LD_LIBRARY_PATH:-} run_shared ./shared
    rm "$libraries"/libhtlr.so*
    pkg-config --static --cflags --libs htlr | xargs cc "$here/c/main.c" -o static
    run_static ./static
}

by_deb() {
    needs dpkg-shlibdeps
    needs file
    cpack --config "$build/CPackConfig.cmake" -B packages
    [[ $(dpkg-deb --field packages/htlr_"$version"_*.deb Depends) == *libhwloc*libscalapack-$mpi* ]]
    dpkg-deb --extract packages/*.deb unpacked
    build_project c -DCMAKE_PREFIX_PATH="$work/unpacked/usr"
    run_shared c/shared
}

# With clang where it has OpenMP, so that the library is built by both compilers.
by_fetch_content() {
    make_repository
    if clang -fopenmp -E - <<<'#include <omp.h>' &>/dev/null; then
        export CC=clang
    fi
    build_project c -DREPOSITORY="file://$work/repository" -DHTLR_WERROR=ON \
        -DMPI_C_COMPILER="$(cached "$build" MPI_C_COMPILER)"
    run_shared c/shared
    run_static c/static
    # The library asks for nothing that only the command, the tests or the bindings need.
    if grep -E '^\w*(CMOCKA|MUPARSER|FFTW|PETSC|Fortran_COMPILER)' c/CMakeCache.txt; then return 1; fi
}

# refused WORDS CMAKE_ARGUMENT...: configuring fails, and says this.
refused() {
    if cmake "${@:2}" &>said; then return 1; fi
    tr -s ' \n' ' ' <said | grep -F "$1" >/dev/null || { cat said && return 1; }
}

# With Debian's other MPI, neither this build's ScaLAPACK nor the installed library is accepted.
by_other_mpi() {
    local other=mpich
    [[ $mpi == openmpi ]] || other=openmpi
    echo '#include <mpi.h>' >probe.c
    "mpicc.$other" -c probe.c &>/dev/null ||
        { echo "skipped: $other is not installed" && exit 77; }
    refused "was built for $mpi, and this build uses $other" -S "$root" -B library \
        -DMPI_C_COMPILER="mpicc.$other" \
        -DHTLR_SCALAPACK_LIBRARY="$(cached "$build" HTLR_SCALAPACK_LIBRARY)"
    [[ $(cached library MPIEXEC_EXECUTABLE) == *".$other" ]]
    install_and_move
    refused "htlr was built for $mpi" -S "$here/c" -B c -DCMAKE_PREFIX_PATH="$work/prefix" \
        -DMPI_C_COMPILER="mpicc.$other"
}

# The shared library exports the functions that the headers declare, and the static one takes no
# name that a host could have.
by_symbols() {
    install_and_move
    diff <(nm -D --defined-only "$libraries/libhtlr.so" | awk '{ print $3 }' | sort) \
        <(cat "$root"/include/htlr/*.h "$root"/src/bindings/*.h | tr '\n' ' ' |
            grep -oE 'HTLR_API [a-z][^(;#]*\(' | grep -oE '\w+\($' | tr -d '(' |
            grep -vE '^(__attribute__|htlr_plugin_)' | sort)
    diff /dev/null <(nm --extern-only --defined-only "$libraries/libhtlr.a" |
        awk 'NF == 3 && $3 !~ /^(htlr_|\.gomp_critical_user_htlr_)/')
}

# pip_install SOURCE: the package must work once its source and build are gone.
pip_install() {
    local name options=("${cheaply[@]}")
    # If ccache has this build's objects under relative paths, the same options cost nothing.
    if [[ $(cached "$build" CMAKE_C_COMPILER_LAUNCHER) == *ccache &&
        ${CCACHE_BASEDIR:-} -ef $root && $build/.. -ef $root ]]; then
        export CCACHE_BASEDIR=$work TMPDIR=$work
        options=(-G "'$(cached "$build" CMAKE_GENERATOR)'")
        for name in CMAKE_C_COMPILER_LAUNCHER CMAKE_BUILD_TYPE HTLR_WERROR; do
            options+=("-D$name=$(cached "$build" $name)")
        done
    fi
    CMAKE_ARGS="${CMAKE_ARGS:-} ${options[*]}" \
        "$python" -m pip install --no-index --no-deps --no-cache-dir --target packages "$1"
    rm -rf repository
    PYTHONPATH=$work/packages:${PYTHONPATH:-} "$python" "$here/installed.py" "$version"
    PYTHONPATH=$work/packages:${PYTHONPATH:-} "$python" "$root/apps/examples/conductor.py"
}

by_pip_folder() {
    make_repository
    pip_install ./repository/src/bindings/python
}

by_pip_git() {
    make_repository
    pip_install "git+file://$work/repository#subdirectory=src/bindings/python"
}

"by_$way"
