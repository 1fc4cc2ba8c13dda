# Puts the whole package, with a library of its own, in the build's folder python/.
set(package ${PROJECT_BINARY_DIR}/python/htlr)
add_library(htlr_python MODULE startup.c)
target_link_libraries(htlr_python PRIVATE htlr_objects)
set_target_properties(htlr_python PROPERTIES LIBRARY_OUTPUT_DIRECTORY $<1:${package}>)

file(GLOB modules CONFIGURE_DEPENDS htlr/*.py htlr/py.typed)
foreach(module IN LISTS modules)
  cmake_path(GET module FILENAME name)
  configure_file(${module} ${package}/${name} COPYONLY)
endforeach()
