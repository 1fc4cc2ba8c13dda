htlr_add_test(tolerance RANKS 2)

# The reference for large grids is a convolution by FFTW. Tests are not installed.
find_path(FFTW_SERIAL_INCLUDE_DIR fftw3.h)
find_library(FFTW_LIBRARY fftw3)
if(NOT FFTW_SERIAL_INCLUDE_DIR OR NOT FFTW_LIBRARY)
  message(STATUS "FFTW was not found: the tests of the 2-norm are left out")
  return()
endif()
add_library(htlr_test_reference STATIC reference.c)
target_include_directories(htlr_test_reference SYSTEM PRIVATE ${FFTW_SERIAL_INCLUDE_DIR})
target_link_libraries(htlr_test_reference PUBLIC htlr_test_support PRIVATE ${FFTW_LIBRARY})

htlr_add_test(budget RANKS 2)
target_link_libraries(test_budget PRIVATE htlr_test_reference)

htlr_add_test(sweep SOURCES random_trial.c)
target_link_libraries(test_sweep PRIVATE htlr_test_reference)
htlr_add_mpi_run(sweep.3 3 $<TARGET_FILE:test_sweep> 101 12)
htlr_add_mpi_run(sweep_periodic.1 1 $<TARGET_FILE:test_sweep> 1 8 periodic)
# Cut-offs of one cell, which probes meet between the cells and past the grid.
foreach(seed 314 376)
  htlr_add_mpi_run(sweep_narrow_${seed}.1 1 $<TARGET_FILE:test_sweep> ${seed} 1 periodic)
endforeach()
# This seed's Gaussians have weights that cancel to below rounding.
htlr_add_mpi_run(sweep_cancelling.1 1 $<TARGET_FILE:test_sweep> 1365 1)
# Blends of narrow Gaussians, whose far blocks have all their energy in one corner.
foreach(seed 287 592 982)
  htlr_add_mpi_run(sweep_steep_${seed}.1 1 $<TARGET_FILE:test_sweep> ${seed} 1)
endforeach()
