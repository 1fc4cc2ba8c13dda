htlr_add_test(overlap SOURCES lattice.c)
htlr_add_test(self_integral SOURCES lattice.c)
htlr_add_test(transfer SOURCES lattice.c RANKS 1 2 7)
htlr_add_test(mesh_operator SOURCES lattice.c RANKS 1 3)

htlr_add_test(vtu_writer SOURCES lattice.c RANKS 4)
set_tests_properties(vtu_writer.4 PROPERTIES FIXTURES_SETUP vtu_files)
htlr_add_python_test(vtu NEEDS numpy vtkmodules)
if(TEST vtu)
  set_tests_properties(vtu PROPERTIES FIXTURES_REQUIRED vtu_files)
endif()

find_program(GMSH gmsh)
if(GMSH)
  foreach(geometry plate solid others parts)
    add_test(NAME gmsh_makes_${geometry}
             COMMAND ${GMSH} -v 1 -setstring out ${CMAKE_CURRENT_BINARY_DIR}
                     ${CMAKE_CURRENT_SOURCE_DIR}/${geometry}.geo -parse_and_exit)
    set_tests_properties(gmsh_makes_${geometry} PROPERTIES FIXTURES_SETUP gmsh_files
                                                           ENVIRONMENT "${HTLR_TEST_ENVIRONMENT}")
  endforeach()
  htlr_add_test(gmsh RANKS 1 3)
  set_tests_properties(gmsh.1 gmsh.3 PROPERTIES FIXTURES_REQUIRED gmsh_files)
else()
  message(STATUS "The test gmsh is left out: it needs Gmsh")
endif()
