# What is installed: the libraries, their headers, the CMake and pkg-config descriptions, and the
# Debian package of them all. The installed tree can be moved.
include(CMakePackageConfigHelpers)

install(TARGETS htlr htlr_static EXPORT htlr-targets)
install(DIRECTORY include/htlr src/bindings/petsc/htlr TYPE INCLUDE)
install(FILES src/bindings/fortran/htlr.f90 DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/htlr/fortran)
install(FILES README.md TYPE DOC OPTIONAL)
install(DIRECTORY docs TYPE DOC OPTIONAL)
if(HTLR_BUILD_APPS)
  install(DIRECTORY jobs DESTINATION ${CMAKE_INSTALL_DATADIR}/htlr USE_SOURCE_PERMISSIONS
          REGEX "/(local\\.sh|setup\\.sh|__pycache__)$" EXCLUDE)
endif()

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/htlr)
install(EXPORT htlr-targets NAMESPACE htlr:: DESTINATION ${package_folder})
configure_package_config_file(src/package/htlr-config.cmake.in htlr-config.cmake
                              INSTALL_DESTINATION ${package_folder})
write_basic_package_version_file(htlr-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/htlr-config.cmake ${PROJECT_BINARY_DIR}/htlr-config-version.cmake
              src/package/which-mpi.cmake DESTINATION ${package_folder})

# Libraries as -L and -l flags: pkg-config moves full paths ahead of the objects that need them.
function(htlr_link_flags result)
  set(flags "")
  foreach(library IN LISTS ARGN)
    if(library MATCHES "^(/.*)/lib([^/]+)\\.(so|a)$")
      list(APPEND flags -L${CMAKE_MATCH_1} -l${CMAKE_MATCH_2})
    else()
      list(APPEND flags ${library})
    endif()
  endforeach()
  list(JOIN flags " " flags)
  set(${result} "${flags}" PARENT_SCOPE)
endfunction()

set(pc_folder ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig)
file(RELATIVE_PATH pc_to_prefix ${pc_folder} ${CMAKE_INSTALL_PREFIX})
file(RELATIVE_PATH pc_to_include ${pc_folder} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(TRANSFORM MPI_C_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE pc_mpi_cflags)
list(JOIN pc_mpi_cflags " " pc_mpi_cflags)
htlr_link_flags(pc_mpi_libs ${MPI_C_LIBRARIES})
htlr_link_flags(pc_private_libs ${HTLR_PRIVATE_LIBRARIES})
configure_file(src/package/htlr.pc.in htlr.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/htlr.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "htlr maintainers" CACHE STRING "The Maintainer of the Debian package")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION science)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
  set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "The htlr library, its headers and its command.")
  # The headers need mpi.h, and the static library its dependencies' link names.
  set(packages_of_openmpi "libopenmpi-dev, openmpi-bin")
  set(packages_of_mpich "libmpich-dev, mpich")
  set(CPACK_DEBIAN_PACKAGE_DEPENDS ${packages_of_${HTLR_MPI}})
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libhwloc-dev, libopenblas-dev, libscalapack-${HTLR_MPI}-dev")
  include(CPack)
endif()
