htlr_add_test(potential RANKS 2)
htlr_add_test(mesh_solve RANKS 3)
htlr_add_test(scales RANKS 2)
htlr_add_test(together RANKS 1 2)
set_property(TEST together.1 together.2 APPEND PROPERTY LABELS stack)

if(TARGET scattering)
  htlr_add_python_test(scattering NEEDS numpy scipy
                       ARGUMENTS ${MPIEXEC_EXECUTABLE} $<TARGET_FILE:scattering>)
endif()
