if(TARGET fftw_convolution)
  htlr_add_test(fftw_convolution RANKS 1 3)
  target_link_libraries(test_fftw_convolution PRIVATE fftw_convolution)
endif()
