# A compiled module suits one compiler only, so its source is installed beside it.
set(modules ${CMAKE_CURRENT_BINARY_DIR}/modules)
set(installed_modules ${CMAKE_INSTALL_INCLUDEDIR}/htlr/fortran)

add_library(htlr_fortran STATIC htlr.f90)
add_library(htlr::fortran ALIAS htlr_fortran)
set_target_properties(htlr_fortran PROPERTIES EXPORT_NAME fortran POSITION_INDEPENDENT_CODE ON
                                              Fortran_MODULE_DIRECTORY ${modules})
target_include_directories(htlr_fortran PUBLIC $<BUILD_INTERFACE:${modules}>
                                               $<INSTALL_INTERFACE:${installed_modules}>)
target_link_libraries(htlr_fortran PUBLIC htlr)

install(TARGETS htlr_fortran EXPORT htlr-targets)
install(FILES ${modules}/htlr.mod DESTINATION ${installed_modules})
