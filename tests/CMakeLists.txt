if(PKG_CONFIG_FOUND)
  pkg_check_modules(CMOCKA IMPORTED_TARGET cmocka)
endif()
if(NOT CMOCKA_FOUND)
  message(STATUS "cmocka was not found: the tests are not built")
  return()
endif()

# Who gets each label, as patterns for whole names. A folder may label more of its own.
set(HTLR_TEST_LABELS quick stack long)
# For `tests/run.sh quick`: under a minute of processor time in all. A folder that src has too, and
# that has no test here, gives the first of its tests in the alphabet.
set(HTLR_TESTS_quick
    topology.1 limits_of_process.1 placement.2 exchange.2 self.1 sweep_cancelling.1 paper.1
    backends.1 properties.1 ranks.3 point_operator.1 products.1 refusals.1 overlap.1 transfer.2 mesh_operator.1
    methods.1 together.1 vector_files.3 declarations python fortran.3 example.c command_mesh
    package.setup)
# What CI runs again on another MPI and another BLAS.
set(HTLR_TESTS_stack exchange.2 failures.2 properties.2 transfer.2 methods.1)
# What CI does not repeat under the sanitizers: long runs of code that shorter ones there reach too.
set(HTLR_TESTS_long
    rings.1 rings.2 rings.5 tolerance.2 budget.2 corners.2 sweep.3 general.1 general.3 backends.1
    matrix_kernels.1 kronecker.1 kronecker.4 rough_cells.1 properties.5 point_sums.5 repetition.5
    ruled_products.1 guest.1 view.1 compare_fields.1 fftw_convolution.3 file_formats tcp
    command_reports command_solve reproduce)

# Any number of ranks and threads on this node's cores, as root too, and off the network. PRTE_ is
# for Open MPI 5, and UCX_ for MPICH. Idle threads sleep at once, as other tests need the cores,
# and mpirun does not wait for two seconds after a rank has failed. Thousands of processes start, so
# hwloc does not look for devices, and malloc takes huge pages, which spares most page faults.
set(HTLR_TEST_ENVIRONMENT OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_mpi_yield_when_idle=1
    OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader
    OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_ess_singleton_isolated=1
    OMPI_MCA_odls_base_sigkill_timeout=0
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe PRTE_MCA_hwloc_default_binding_policy=none
    HWLOC_COMPONENTS=-linuxio HWLOC_PLUGINS_BLACKLIST=hwloc_gl,hwloc_opencl,hwloc_pci,hwloc_xml_libxml
    PMIX_MCA_gds=hash GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.top_pad=8388608
    UCX_TLS=self,sm OMP_WAIT_POLICY=passive OPENBLAS_THREAD_TIMEOUT=4 PYTHONDONTWRITEBYTECODE=1
    PYTHONPATH=${PROJECT_BINARY_DIR}/python:$ENV{PYTHONPATH} CACHE INTERNAL "")

file(GLOB support CONFIGURE_DEPENDS support/*.c)
# A file that several tests share goes here, or it is compiled and linted once for each of them.
add_library(htlr_test_support STATIC ${support} mesh/lattice.c operator/model.c solve/equation.c)
target_include_directories(htlr_test_support PUBLIC .)
target_link_libraries(htlr_test_support PUBLIC htlr_objects PkgConfig::CMOCKA)

# htlr_add_run(NAME command...): a test of any command, in the environment above.
function(htlr_add_run name)
  add_test(NAME ${name} COMMAND ${ARGN})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${HTLR_TEST_ENVIRONMENT}" TIMEOUT 1800
                       SKIP_RETURN_CODE 77)
endfunction()

function(htlr_add_mpi_run name ranks)
  htlr_add_run(${name} ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks} ${ARGN})
endfunction()

# htlr_add_test(NAME [SOURCES file...] [RANKS count...]): builds test_NAME.c, and runs it once
# on each number of ranks.
function(htlr_add_test name)
  cmake_parse_arguments(PARSE_ARGV 1 test "" "" "SOURCES;RANKS")
  add_executable(test_${name} test_${name}.c ${test_SOURCES})
  target_link_libraries(test_${name} PRIVATE htlr_test_support)
  if(NOT test_RANKS)
    set(test_RANKS 1)
  endif()
  foreach(ranks IN LISTS test_RANKS)
    htlr_add_mpi_run(${name}.${ranks} ${ranks} $<TARGET_FILE:test_${name}>)
  endforeach()
endfunction()

execute_process(COMMAND ${HTLR_PYTHON} -c
                "import importlib.util as u\nprint(u.find_spec('mpi4py.MPI').origin, end='')"
                OUTPUT_VARIABLE mpi4py_library ERROR_QUIET)
htlr_mpi_mismatch(HTLR_MPI4PY_UNFIT ${mpi4py_library})
if(HTLR_MPI4PY_UNFIT)
  message(STATUS "${HTLR_MPI4PY_UNFIT}: mpi4py counts as missing")
endif()

# htlr_python_has(RESULT module...): whether HTLR_PYTHON has all of these modules.
function(htlr_python_has result)
  if(HTLR_MPI4PY_UNFIT AND "mpi4py" IN_LIST ARGN)
    set(${result} FALSE PARENT_SCOPE)
    return()
  endif()
  execute_process(COMMAND ${HTLR_PYTHON} -c
                  "import importlib.util as u, sys\nsys.exit(not all(map(u.find_spec, sys.argv[1:])))"
                  ${ARGN} RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
  string(COMPARE EQUAL "${status}" 0 found)
  set(${result} ${found} PARENT_SCOPE)
endfunction()

# htlr_add_python_test(NAME [RANKS count] [NEEDS module...] [ARGUMENTS word...]): runs
# test_NAME.py, with the package htlr of this build on its path.
function(htlr_add_python_test name)
  cmake_parse_arguments(PARSE_ARGV 1 test "" "RANKS" "NEEDS;ARGUMENTS")
  htlr_python_has(found ${test_NEEDS})
  if(NOT found)
    message(STATUS "The test ${name} is left out: it needs Python with ${test_NEEDS}")
    return()
  endif()
  set(command ${HTLR_PYTHON} ${CMAKE_CURRENT_SOURCE_DIR}/test_${name}.py ${test_ARGUMENTS})
  if(test_RANKS)
    htlr_add_mpi_run(${name}.${test_RANKS} ${test_RANKS} ${command})
  else()
    htlr_add_run(${name} ${command})
  endif()
endfunction()

file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
list(FILTER suites EXCLUDE REGEX "/schedule/CMakeLists.txt$")
foreach(suite IN LISTS suites)
  cmake_path(GET suite PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
add_subdirectory(schedule)

# Every program named fuzz_*, so that a fuzzing build need not make the rest.
if(HTLR_FUZZ)
  add_custom_target(fuzzers)
  get_directory_property(folders SUBDIRECTORIES)
  foreach(folder IN LISTS folders)
    get_directory_property(targets DIRECTORY ${folder} BUILDSYSTEM_TARGETS)
    list(FILTER targets INCLUDE REGEX "^fuzz_")
    if(targets)
      add_dependencies(fuzzers ${targets})
    endif()
  endforeach()
endif()
