if(NOT TARGET htlr_command)
  return()
endif()

add_library(test_plugin MODULE plugin.c)
target_include_directories(test_plugin PRIVATE ${PROJECT_SOURCE_DIR}/include)

set(environment ${HTLR_TEST_ENVIRONMENT} HTLR=$<TARGET_FILE:htlr_command>
                MPIEXEC=${MPIEXEC_EXECUTABLE} TEST_PLUGIN=$<TARGET_FILE:test_plugin>
                EXAMPLE_PLUGIN=$<TARGET_FILE:htlr_example_plugin> LIBRARY=$<TARGET_FILE:htlr>)
file(GLOB scripts CONFIGURE_DEPENDS test_*.py)
foreach(script IN LISTS scripts)
  cmake_path(GET script STEM name)
  string(REPLACE test_ command_ name ${name})
  add_test(NAME ${name} COMMAND ${HTLR_PYTHON} ${script})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${environment}" TIMEOUT 600
                       SKIP_REGULAR_EXPRESSION "No module named 'numpy'")
endforeach()
