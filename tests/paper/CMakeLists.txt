if(TARGET htlr-paper)
  htlr_add_python_test(reproduce NEEDS numpy matplotlib
                       ARGUMENTS ${PROJECT_SOURCE_DIR}/apps/paper $<TARGET_FILE:htlr-paper>)
endif()
