# Finds what the library needs, and lists all but MPI by full path in HTLR_PRIVATE_LIBRARIES.
find_package(MPI REQUIRED COMPONENTS C)
find_package(OpenMP REQUIRED COMPONENTS C)
find_package(LAPACK REQUIRED)

# pkg-config only gives hints, as environment modules often come without it. ScaLAPACK's own CMake
# package is broken in Debian.
find_package(PkgConfig QUIET)
if(PKG_CONFIG_FOUND)
  pkg_check_modules(HTLR_PC_HWLOC QUIET hwloc)
  pkg_search_module(HTLR_PC_SCALAPACK QUIET scalapack-openmpi scalapack)
endif()
find_path(HTLR_HWLOC_INCLUDE_DIR hwloc.h REQUIRED HINTS ${HTLR_PC_HWLOC_INCLUDE_DIRS}
          PATHS ENV CPATH)
find_library(HTLR_HWLOC_LIBRARY hwloc REQUIRED HINTS ${HTLR_PC_HWLOC_LIBRARY_DIRS}
             PATHS ENV LIBRARY_PATH)
find_library(HTLR_SCALAPACK_LIBRARY NAMES scalapack-openmpi scalapack NAMES_PER_DIR REQUIRED
             HINTS ${HTLR_PC_SCALAPACK_LIBRARY_DIRS} PATHS ENV LIBRARY_PATH)

set(HTLR_PRIVATE_LIBRARIES ${HTLR_SCALAPACK_LIBRARY} ${LAPACK_LIBRARIES} ${HTLR_HWLOC_LIBRARY}
                           ${OpenMP_C_LIBRARIES} -lm)

# The tests and the plots use the Python that the system's packages are for.
find_program(HTLR_PYTHON python3 HINTS /usr/bin)
