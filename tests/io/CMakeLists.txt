htlr_add_test(vector_files RANKS 1 3)

add_executable(copy_vectors copy_vectors.c)
target_link_libraries(copy_vectors PRIVATE htlr::htlr)

add_test(NAME file_formats COMMAND ${HTLR_PYTHON} ${CMAKE_CURRENT_SOURCE_DIR}/test_formats.py)
set(environment ${HTLR_TEST_ENVIRONMENT} COPY_VECTORS=$<TARGET_FILE:copy_vectors>
                MPIEXEC=${MPIEXEC_EXECUTABLE})
set_tests_properties(file_formats PROPERTIES ENVIRONMENT "${environment}" TIMEOUT 600
                     SKIP_REGULAR_EXPRESSION "No module named 'numpy'")
