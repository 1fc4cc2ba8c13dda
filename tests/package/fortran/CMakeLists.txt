cmake_minimum_required(VERSION 3.21)
project(outside Fortran)

find_package(MPI REQUIRED COMPONENTS Fortran)
find_package(htlr REQUIRED COMPONENTS fortran)
add_executable(conductor ../../../apps/examples/conductor.f90)
target_link_libraries(conductor PRIVATE htlr::fortran MPI::MPI_Fortran)
