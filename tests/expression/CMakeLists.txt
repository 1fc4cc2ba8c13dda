if(NOT TARGET htlr_command)
  return()
endif()

htlr_add_python_test(expressions NEEDS numpy
                     ARGUMENTS $<TARGET_FILE:htlr_command> ${MPIEXEC_EXECUTABLE})
