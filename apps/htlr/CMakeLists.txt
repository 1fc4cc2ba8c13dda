find_path(MUPARSER_INCLUDE_DIR muParserDLL.h PATHS ENV CPATH)
find_library(MUPARSER_LIBRARY muparser PATHS ENV LIBRARY_PATH)
if(NOT MUPARSER_INCLUDE_DIR OR NOT MUPARSER_LIBRARY)
  message(STATUS "muParser was not found: the htlr command is not built")
  return()
endif()

find_package(Threads REQUIRED)
file(GLOB sources CONFIGURE_DEPENDS *.c */*.c)
add_executable(htlr_command ${sources})
set_target_properties(htlr_command PROPERTIES OUTPUT_NAME htlr
                                              RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
target_include_directories(htlr_command PRIVATE .)
target_include_directories(htlr_command SYSTEM PRIVATE ${MUPARSER_INCLUDE_DIR})
target_compile_definitions(htlr_command PRIVATE
                           "BUILD_WORDS=\"$<CONFIG>, ${CMAKE_C_COMPILER_ID} ${CMAKE_C_COMPILER_VERSION}\"")
target_link_libraries(htlr_command PRIVATE htlr::htlr ${MUPARSER_LIBRARY} OpenMP::OpenMP_C
                                           Threads::Threads LAPACK::LAPACK ${CMAKE_DL_LIBS} m)
install(TARGETS htlr_command)
