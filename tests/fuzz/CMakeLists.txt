if(NOT HTLR_FUZZ)
  return()
endif()

# The fuzzers run only code of these folders. The rest must link, and takes minutes to instrument.
get_target_property(rest htlr_objects SOURCES)
list(FILTER rest EXCLUDE REGEX "/src/(base|geometry|io|io/table|mesh|parallel)/[^/]*$")
set_source_files_properties(${rest} TARGET_DIRECTORY htlr_objects
                            PROPERTIES COMPILE_OPTIONS "-O0;-fno-sanitize=all")

# fuzz_NAME.c may have a dictionary NAME.dict and seeds in seeds/NAME.
file(GLOB targets CONFIGURE_DEPENDS fuzz_*.c)
foreach(source IN LISTS targets)
  cmake_path(GET source STEM target)
  string(REPLACE fuzz_ "" name ${target})
  add_executable(${target} ${source})
  target_link_libraries(${target} PRIVATE htlr_objects)
  target_link_options(${target} PRIVATE -fsanitize=fuzzer)

  set(corpus ${CMAKE_CURRENT_BINARY_DIR}/corpus/${name})
  file(MAKE_DIRECTORY ${corpus})
  set(arguments -max_total_time=8 -max_len=2048 -timeout=10 -verbosity=0 ${corpus})
  if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/${name}.dict)
    list(PREPEND arguments -dict=${CMAKE_CURRENT_SOURCE_DIR}/${name}.dict)
  endif()
  if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/seeds/${name})
    list(APPEND arguments ${CMAKE_CURRENT_SOURCE_DIR}/seeds/${name})
  endif()
  add_test(NAME ${target} COMMAND ${target} ${arguments})
  set_tests_properties(${target} PROPERTIES LABELS fuzz ENVIRONMENT "${HTLR_TEST_ENVIRONMENT}")
endforeach()
