if(TARGET htlr_python AND NOT HTLR_SANITIZE)
  htlr_add_python_test(applications NEEDS numpy)
  htlr_add_python_test(sphere NEEDS numpy scipy)
endif()
