file(GLOB sources CONFIGURE_DEPENDS */*.c)

# The tests link these objects directly, to reach the private functions.
add_library(htlr_objects OBJECT ${sources})
set_target_properties(htlr_objects PROPERTIES POSITION_INDEPENDENT_CODE ON
                                              C_VISIBILITY_PRESET hidden)
target_include_directories(htlr_objects PUBLIC ${PROJECT_SOURCE_DIR}/include .)
target_compile_options(htlr_objects PRIVATE -fno-math-errno -ffp-contract=fast
                                            $<$<NOT:$<CONFIG:Debug>>:-O3>)
target_link_libraries(htlr_objects PUBLIC MPI::MPI_C OpenMP::OpenMP_C PkgConfig::SCALAPACK
                                          LAPACK::LAPACK PkgConfig::HWLOC m)

add_library(htlr SHARED)
add_library(htlr::htlr ALIAS htlr)
target_include_directories(htlr PUBLIC ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(htlr PUBLIC MPI::MPI_C PRIVATE htlr_objects)
