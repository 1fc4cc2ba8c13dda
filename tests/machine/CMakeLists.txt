htlr_add_test(topology)
htlr_add_test(limits_of_process)
htlr_add_test(host RANKS 1 2)
htlr_add_test(blas)
set_property(TEST blas.1 host.1 APPEND PROPERTY LABELS stack)

set(source ${PROJECT_SOURCE_DIR}/src)
add_library(blas_control OBJECT ${source}/machine/blas.c ${source}/machine/limits.c
                                ${source}/base/status.c)
target_include_directories(blas_control PRIVATE ${source} ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(blas_control PRIVATE OpenMP::OpenMP_C)
# clang-tidy misjudges a file that it meets twice.
set_target_properties(blas_control PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
foreach(library openblas flexiblas blis mkl)
  set(name control_of_${library})
  add_executable(test_${name} test_other_blas.c $<TARGET_OBJECTS:blas_control>)
  target_compile_definitions(test_${name} PRIVATE STAND_IN_${library})
  target_include_directories(test_${name} PRIVATE ${source} ${PROJECT_SOURCE_DIR}/include)
  target_link_libraries(test_${name} PRIVATE OpenMP::OpenMP_C PkgConfig::CMOCKA m)
  htlr_add_run(${name} $<TARGET_FILE:test_${name}>)
endforeach()

# A sanitizer maps terabytes.
if(TARGET htlr_command AND NOT HTLR_SANITIZE)
  htlr_add_python_test(address_space NEEDS numpy ARGUMENTS $<TARGET_FILE:htlr_command>)
  if(TEST address_space)
    set_property(TEST address_space APPEND PROPERTY LABELS stack)
  endif()
endif()

if(TARGET htlr_command)
  htlr_add_python_test(tcp NEEDS numpy ARGUMENTS ${MPIEXEC_EXECUTABLE} $<TARGET_FILE:htlr_command>)
endif()
