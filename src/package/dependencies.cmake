# Finds what the library needs, and lists all but MPI by full path in HTLR_PRIVATE_LIBRARIES.
include(${CMAKE_CURRENT_LIST_DIR}/which-mpi.cmake)

# Debian names each MPI's programs by a suffix. Given one compiler, CMake would still take the
# launcher and the Fortran compiler of the default MPI.
if(NOT DEFINED MPI_EXECUTABLE_SUFFIX AND
   "${MPI_C_COMPILER};${CMAKE_C_COMPILER}" MATCHES "mpicc(\\.mpich|\\.openmpi)")
  set(MPI_EXECUTABLE_SUFFIX ${CMAKE_MATCH_1})
endif()
find_package(MPI REQUIRED COMPONENTS C)
htlr_which_mpi(HTLR_MPI)
find_package(OpenMP REQUIRED COMPONENTS C)
find_package(LAPACK REQUIRED)

# pkg-config only gives hints, as environment modules often come without it. ScaLAPACK's own CMake
# package is broken in Debian.
find_package(PkgConfig QUIET)
if(PKG_CONFIG_FOUND)
  pkg_check_modules(HTLR_PC_HWLOC QUIET hwloc)
  pkg_search_module(HTLR_PC_SCALAPACK QUIET scalapack-${HTLR_MPI} scalapack)
endif()
find_path(HTLR_HWLOC_INCLUDE_DIR hwloc.h REQUIRED HINTS ${HTLR_PC_HWLOC_INCLUDE_DIRS}
          PATHS ENV CPATH)
find_library(HTLR_HWLOC_LIBRARY hwloc REQUIRED HINTS ${HTLR_PC_HWLOC_LIBRARY_DIRS}
             PATHS ENV LIBRARY_PATH)
find_library(HTLR_SCALAPACK_LIBRARY NAMES scalapack-${HTLR_MPI} scalapack NAMES_PER_DIR
             HINTS ${HTLR_PC_SCALAPACK_LIBRARY_DIRS} PATHS ENV LIBRARY_PATH)
htlr_mpi_mismatch(unfit ${HTLR_SCALAPACK_LIBRARY})
if(NOT HTLR_SCALAPACK_LIBRARY)
  set(unfit "None was found")
endif()
if(unfit)
  # Forgotten, so that the next run searches again.
  unset(HTLR_SCALAPACK_LIBRARY CACHE)
  message(FATAL_ERROR "ScaLAPACK must be built for the MPI of ${MPI_C_COMPILER}. ${unfit}. "
                      "Install libscalapack-${HTLR_MPI}-dev, load its module, or give its path as "
                      "HTLR_SCALAPACK_LIBRARY.")
endif()

set(HTLR_PRIVATE_LIBRARIES ${HTLR_SCALAPACK_LIBRARY} ${LAPACK_LIBRARIES} ${HTLR_HWLOC_LIBRARY}
                           ${OpenMP_C_LIBRARIES} -lm)

# The tests and the plots use the Python that the system's packages are for.
find_program(HTLR_PYTHON python3 HINTS /usr/bin)
