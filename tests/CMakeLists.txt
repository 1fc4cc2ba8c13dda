pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

set(HTLR_TEST_ENVIRONMENT OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_mpi_yield_when_idle=1
    OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader)

file(GLOB support CONFIGURE_DEPENDS support/*.c)
add_library(htlr_test_support STATIC ${support})
target_include_directories(htlr_test_support PUBLIC .)
target_link_libraries(htlr_test_support PUBLIC htlr_objects PkgConfig::CMOCKA)

# htlr_add_test(NAME [SOURCES file...] [RANKS count...]): builds test_NAME.c, and runs it once
# on each number of ranks.
function(htlr_add_test name)
  cmake_parse_arguments(PARSE_ARGV 1 test "" "" "SOURCES;RANKS")
  add_executable(test_${name} test_${name}.c ${test_SOURCES})
  target_link_libraries(test_${name} PRIVATE htlr_test_support)
  if(NOT test_RANKS)
    set(test_RANKS 1)
  endif()
  foreach(ranks IN LISTS test_RANKS)
    add_test(NAME ${name}.${ranks} COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks}
                                           $<TARGET_FILE:test_${name}>)
    set_tests_properties(${name}.${ranks} PROPERTIES ENVIRONMENT "${HTLR_TEST_ENVIRONMENT}"
                                                     TIMEOUT 600)
  endforeach()
endfunction()

file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(suite IN LISTS suites)
  cmake_path(GET suite PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
