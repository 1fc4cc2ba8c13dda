# add_example(NAME command...): every example solves the same problem, on three ranks.
function(add_example name)
  htlr_add_run(example.${name} ${CMAKE_CURRENT_SOURCE_DIR}/check_charge.sh ${MPIEXEC_EXECUTABLE}
               ${MPIEXEC_NUMPROC_FLAG} 3 ${ARGN})
endfunction()

if(TARGET own_krylov)
  add_example(c $<TARGET_FILE:own_krylov>)
endif()

if(TARGET petsc_ksp)
  add_example(petsc $<TARGET_FILE:petsc_ksp>)
  htlr_add_test(petsc RANKS 1 3)
  target_link_libraries(test_petsc PRIVATE PkgConfig::PETSC)
  target_include_directories(test_petsc PRIVATE ${PROJECT_SOURCE_DIR}/src/bindings/petsc)
endif()

if(TARGET conductor)
  add_example(fortran $<TARGET_FILE:conductor>)
  find_package(MPI QUIET COMPONENTS Fortran)
  add_executable(test_fortran test_fortran.f90)
  target_link_libraries(test_fortran PRIVATE htlr::fortran MPI::MPI_Fortran)
  htlr_add_mpi_run(fortran.3 3 $<TARGET_FILE:test_fortran>)
  # MPI's Fortran bindings start it past the wrapper that tells its leaks from ours.
  set_property(TEST example.fortran fortran.3 APPEND PROPERTY ENVIRONMENT LSAN_OPTIONS=detect_leaks=0)
endif()

# The interpreter cannot load a sanitized library.
if(TARGET htlr_python AND NOT HTLR_SANITIZE)
  htlr_add_python_test(declarations NEEDS numpy ARGUMENTS ${PROJECT_SOURCE_DIR})
  htlr_add_python_test(python NEEDS numpy scipy)
  htlr_add_python_test(python_mpi RANKS 3 NEEDS numpy mpi4py)
  htlr_add_python_test(python_points NEEDS numpy scipy)
  htlr_add_python_test(python_points RANKS 3 NEEDS numpy mpi4py ARGUMENTS world)
  if(TEST python_mpi.3)
    add_example(python ${HTLR_PYTHON} ${PROJECT_SOURCE_DIR}/apps/examples/conductor.py)
  endif()
endif()
