# The measurements behind reproduce.py. It is not installed.
add_executable(htlr-paper measure.c hmatrix.c lattice.c)
target_link_libraries(htlr-paper PRIVATE htlr::htlr LAPACK::LAPACK m)
