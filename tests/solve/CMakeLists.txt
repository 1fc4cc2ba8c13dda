htlr_add_test(potential SOURCES equation.c ../operator/model.c RANKS 2)
htlr_add_test(mesh_solve SOURCES equation.c ../operator/model.c ../mesh/lattice.c RANKS 3)
htlr_add_test(scales SOURCES equation.c ../operator/model.c RANKS 2)
htlr_add_test(together SOURCES equation.c ../operator/model.c RANKS 1 2)
set_property(TEST together.1 together.2 APPEND PROPERTY LABELS stack)

if(TARGET scattering)
  htlr_add_python_test(scattering NEEDS numpy scipy
                       ARGUMENTS ${MPIEXEC_EXECUTABLE} $<TARGET_FILE:scattering>)
endif()
