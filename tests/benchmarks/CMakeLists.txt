if(TARGET fftw_convolution)
  htlr_add_test(fftw_convolution RANKS 1 3)
  target_link_libraries(test_fftw_convolution PRIVATE fftw_convolution)

  set(benchmarks ${PROJECT_SOURCE_DIR}/apps/benchmarks)
  htlr_add_test(general_kernels SOURCES ${benchmarks}/general_kernels.c)
  target_include_directories(test_general_kernels PRIVATE ${benchmarks} ${benchmarks}/fftw)

  # It fails if the library refuses a row, or if FFTW's closed forms give another matrix.
  set(compare $<TARGET_FILE:htlr-compare>)
  htlr_add_mpi_run(compare.2 2 ${compare} targets others general scaling waves points side=6)
  htlr_add_mpi_run(compare_fields.1 1 ${compare} fields periodic side=6)
  htlr_add_mpi_run(compare_varying.1 1 ${compare} varying 2D shrink=64)

  htlr_add_mpi_run(compare_one_row.1 1 ${compare} all laplace 2D 1e-4 native shrink=256)
  set_tests_properties(compare_one_row.1 PROPERTIES
                       PASS_REGULAR_EXPRESSION "laplace 8\\^2 . 1e-04 [^\n]* single "
                       FAIL_REGULAR_EXPRESSION "\\^2.*\\^2;\\^3;wrong")
endif()
