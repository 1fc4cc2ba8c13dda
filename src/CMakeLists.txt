file(GLOB sources CONFIGURE_DEPENDS */*.c blocks/*/*.c blocks/*/*/*.c points/*/*.c io/*/*.c)

# The tests link these objects directly, to reach the private functions.
add_library(htlr_objects OBJECT ${sources})
set_target_properties(htlr_objects PROPERTIES POSITION_INDEPENDENT_CODE ON
                                              C_VISIBILITY_PRESET hidden)
target_include_directories(htlr_objects PUBLIC ${PROJECT_SOURCE_DIR}/include .)
target_include_directories(htlr_objects SYSTEM PUBLIC ${HTLR_HWLOC_INCLUDE_DIR})
target_compile_options(htlr_objects PRIVATE -fno-math-errno -ffp-contract=fast)
if(HTLR_SANITIZE)
  target_compile_options(htlr_objects PRIVATE -UNDEBUG)
  # Unrolled and instrumented, these take a third of the whole build's time at -O2.
  file(GLOB kernels simd/*.c)
  set_source_files_properties(${kernels} PROPERTIES COMPILE_OPTIONS $<$<NOT:$<CONFIG:Debug>>:-O1>)
else()
  target_compile_options(htlr_objects PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O3>)
endif()
target_link_libraries(htlr_objects PUBLIC MPI::MPI_C OpenMP::OpenMP_C ${HTLR_PRIVATE_LIBRARIES})

add_library(htlr SHARED $<TARGET_OBJECTS:htlr_objects>)
add_library(htlr_static STATIC $<TARGET_OBJECTS:htlr_objects>)
set_target_properties(htlr PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
set_target_properties(htlr_static PROPERTIES OUTPUT_NAME htlr)

# OpenMP's named critical sections and the like would be exported despite the visibility.
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/package/exports.map)
target_link_options(htlr PRIVATE "LINKER:--version-script=${exports}")
set_target_properties(htlr PROPERTIES LINK_DEPENDS ${exports})

foreach(library htlr htlr_static)
  add_library(htlr::${library} ALIAS ${library})
  target_include_directories(${library} INTERFACE
                             $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                             $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/bindings/petsc>
                             $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  # In C++, mpi.h would otherwise ask for the library of the C++ bindings that MPI 3 removed.
  target_compile_definitions(${library} INTERFACE
                             "$<$<COMPILE_LANGUAGE:CXX>:OMPI_SKIP_MPICXX;MPICH_SKIP_MPICXX>")
  target_link_libraries(${library} PUBLIC MPI::MPI_C PRIVATE ${HTLR_PRIVATE_LIBRARIES})
endforeach()
