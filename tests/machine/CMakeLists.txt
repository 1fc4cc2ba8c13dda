htlr_add_test(topology)
htlr_add_test(limits_of_process)
htlr_add_test(placement RANKS 1 2 5)
htlr_add_test(host RANKS 1 2)

if(TARGET htlr_command)
  htlr_add_python_test(tcp NEEDS numpy ARGUMENTS ${MPIEXEC_EXECUTABLE} $<TARGET_FILE:htlr_command>)
endif()
