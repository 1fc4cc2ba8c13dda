# Shows that the leak check, which has to look past MPI's own leaks, still finds ours.
add_executable(leaky EXCLUDE_FROM_ALL leaky.c)
target_link_libraries(leaky PRIVATE htlr::htlr)
if(HTLR_SANITIZE)
  set_target_properties(leaky PROPERTIES EXCLUDE_FROM_ALL OFF)
  htlr_add_run(sanitize.leak leaky)
  set_tests_properties(sanitize.leak PROPERTIES
                       PASS_REGULAR_EXPRESSION "Direct leak.*htlr_machine_create")
endif()
