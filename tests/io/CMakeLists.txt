htlr_add_test(vector_files RANKS 1 3)

add_executable(copy_vectors copy_vectors.c)
target_link_libraries(copy_vectors PRIVATE htlr::htlr)

add_test(NAME file_formats COMMAND ${HTLR_PYTHON} ${CMAKE_CURRENT_SOURCE_DIR}/test_formats.py)
set(environment ${HTLR_TEST_ENVIRONMENT} COPY_VECTORS=$<TARGET_FILE:copy_vectors>
                MPIEXEC=${MPIEXEC_EXECUTABLE})
set_tests_properties(file_formats PROPERTIES ENVIRONMENT "${environment}" TIMEOUT 600
                     SKIP_REGULAR_EXPRESSION "No module named 'numpy'")

htlr_add_test(vtu_writer RANKS 4)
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
