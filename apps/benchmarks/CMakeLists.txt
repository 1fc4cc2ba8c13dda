# FFTW is GPL, so it is linked into the comparison alone, and that is not installed.
find_path(FFTW_INCLUDE_DIR fftw3-mpi.h)
find_library(FFTW_LIBRARY fftw3)
find_library(FFTW_MPI_LIBRARY fftw3_mpi)
find_library(FFTW_SINGLE_LIBRARY fftw3f)
find_library(FFTW_SINGLE_MPI_LIBRARY fftw3f_mpi)
htlr_mpi_mismatch(unfit ${FFTW_MPI_LIBRARY})

if(unfit)
  message(STATUS "${unfit}: the comparison with FFTW is not built")
elseif(FFTW_INCLUDE_DIR AND FFTW_LIBRARY AND FFTW_MPI_LIBRARY AND FFTW_SINGLE_LIBRARY
       AND FFTW_SINGLE_MPI_LIBRARY)
  foreach(precision IN ITEMS double single)
    add_library(fftw_${precision} OBJECT fftw/fftw_plan.c fftw/fftw_spectrum.c fftw/fftw_apply.c)
    target_include_directories(fftw_${precision} PRIVATE ${FFTW_INCLUDE_DIR})
    target_link_libraries(fftw_${precision} PRIVATE MPI::MPI_C)
  endforeach()
  target_compile_definitions(fftw_single PRIVATE FFT_SINGLE)
  add_library(fftw_convolution STATIC fftw/fftw_convolution.c $<TARGET_OBJECTS:fftw_double>
                                      $<TARGET_OBJECTS:fftw_single>)
  target_include_directories(fftw_convolution PUBLIC fftw)
  target_link_libraries(fftw_convolution PUBLIC MPI::MPI_C
                        PRIVATE ${FFTW_MPI_LIBRARY} ${FFTW_LIBRARY} ${FFTW_SINGLE_MPI_LIBRARY}
                                ${FFTW_SINGLE_LIBRARY} m)

  file(GLOB compare_sources CONFIGURE_DEPENDS compare*.c *_kernels.c)
  add_executable(htlr-compare ${compare_sources})
  target_link_libraries(htlr-compare PRIVATE htlr::htlr fftw_convolution LAPACK::LAPACK m)
else()
  message(STATUS "FFTW with MPI, in both precisions, was not found: the comparison with it is not built")
endif()

file(GLOB solve_sources CONFIGURE_DEPENDS solve*.c)
if(solve_sources)
  add_executable(htlr-solve-benchmark ${solve_sources})
  target_link_libraries(htlr-solve-benchmark PRIVATE htlr::htlr m)
endif()
