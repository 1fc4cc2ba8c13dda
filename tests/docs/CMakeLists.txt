if(TARGET htlr_command AND TARGET htlr_python AND NOT HTLR_SANITIZE)
  htlr_add_python_test(snippets NEEDS numpy scipy mpi4py ARGUMENTS ${PROJECT_SOURCE_DIR}
                       ${PROJECT_BINARY_DIR})
endif()
if(TEST snippets)
  set_tests_properties(snippets PROPERTIES RESOURCE_LOCK install_manifest)
endif()
