# Tells apart the two binary interfaces of MPI, for the build and for the installed package. Handles
# are pointers in Open MPI, and integers in MPICH and its relatives (Intel MPI, MVAPICH, Cray).
# Code compiled for one links with the other without a word, and aborts in its first call.
include(CheckSymbolExists)

# htlr_which_mpi(RESULT): "openmpi" or "mpich", for the MPI that CMake has found.
function(htlr_which_mpi result)
  set(CMAKE_REQUIRED_LIBRARIES MPI::MPI_C)
  set(CMAKE_REQUIRED_QUIET ON)
  unset(HTLR_IS_OPEN_MPI CACHE)
  check_symbol_exists(OPEN_MPI mpi.h HTLR_IS_OPEN_MPI)
  if(HTLR_IS_OPEN_MPI)
    set(${result} openmpi PARENT_SCOPE)
  else()
    set(${result} mpich PARENT_SCOPE)
  endif()
endfunction()

# htlr_mpi_mismatch(RESULT LIBRARY...): why one of these files cannot be linked with HTLR_MPI, or
# nothing. Open MPI's predefined handles are symbols, so whatever was compiled for it names some.
function(htlr_mpi_mismatch result)
  set(${result} "" PARENT_SCOPE)
  foreach(library IN LISTS ARGN)
    set(table --dynamic)
    if(library MATCHES "\\.a$")
      set(table "")
    endif()
    execute_process(COMMAND ${CMAKE_NM} ${table} --undefined-only ${library}
                    OUTPUT_VARIABLE symbols ERROR_QUIET)
    if(symbols MATCHES " ompi_mpi_")
      set(built_for openmpi)
    elseif(symbols MATCHES " MPI_[A-Z][a-z]")
      set(built_for mpich)
    else()
      continue()
    endif()
    if(NOT built_for STREQUAL HTLR_MPI)
      set(${result} "${library} was built for ${built_for}, and this build uses ${HTLR_MPI}"
          PARENT_SCOPE)
    endif()
  endforeach()
endfunction()
