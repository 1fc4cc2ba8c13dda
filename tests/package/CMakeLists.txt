# A sanitized library cannot be used by programs that are not.
if(HTLR_SANITIZE)
  return()
endif()

htlr_add_run(package.setup ${CMAKE_CURRENT_SOURCE_DIR}/test_setup.sh)

set(ways find_package cxx pkg_config deb fetch_content symbols other_mpi)
if(TARGET htlr::fortran AND TARGET conductor)
  list(APPEND ways fortran)
endif()
htlr_python_has(has_pip pip numpy mpi4py)
if(has_pip)
  list(APPEND ways pip_folder pip_git)
else()
  message(STATUS "The tests of pip install are left out: they need pip, numpy and mpi4py")
endif()

foreach(way IN LISTS ways)
  htlr_add_run(package.${way} ${CMAKE_CURRENT_SOURCE_DIR}/outside.sh ${way} ${PROJECT_BINARY_DIR}
               ${PROJECT_VERSION} ${HTLR_PYTHON} ${HTLR_MPI})
  if(NOT way MATCHES "^(fetch_content|pip_)")
    set_tests_properties(package.${way} PROPERTIES RESOURCE_LOCK install_manifest)
  endif()
endforeach()
