cmake_minimum_required(VERSION 3.21)
project(outside CXX)

find_package(htlr REQUIRED)
add_executable(shared ../c/main.c)
set_source_files_properties(../c/main.c PROPERTIES LANGUAGE CXX)
target_compile_options(shared PRIVATE -Wall -Wextra -Wpedantic -Werror)
target_link_libraries(shared PRIVATE htlr::htlr)
