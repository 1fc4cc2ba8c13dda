add_library(htlr_example_plugin MODULE advection.c)
set_target_properties(htlr_example_plugin PROPERTIES PREFIX "" OUTPUT_NAME advection)
target_include_directories(htlr_example_plugin PRIVATE ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(htlr_example_plugin PRIVATE m)
