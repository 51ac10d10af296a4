# Most examples have a bug on purpose, so they are built without warnings and without optimisation.
foreach(name leak overflow use_after_free out_of_memory crt_leak)
    add_executable(example_${name} ${name}.c)
    set_target_properties(example_${name} PROPERTIES OUTPUT_NAME ${name} RUNTIME_OUTPUT_DIRECTORY "$<1:${CMAKE_CURRENT_BINARY_DIR}>")
    target_compile_options(example_${name} PRIVATE -g -O0 -w -ffile-prefix-map=${PROJECT_SOURCE_DIR}/=)
endforeach()
target_link_libraries(example_crt_leak PRIVATE dbgheap::dbgheap)

include(CheckLanguage)
if(NOT CMAKE_CXX_COMPILER)
    unset(CMAKE_CXX_COMPILER CACHE) # one may have been installed since the last look
endif()
check_language(CXX)
if(CMAKE_CXX_COMPILER)
    enable_language(CXX)
    find_package(GTest QUIET)
endif()
if(NOT GTest_FOUND)
    add_test(NAME gtest_listener COMMAND sh -c "echo 'GoogleTest is missing; scripts/test installs it'; exit 1")
    return()
endif()

add_executable(example_gtest_listener gtest_listener.cpp)
set_target_properties(example_gtest_listener PROPERTIES OUTPUT_NAME gtest_listener RUNTIME_OUTPUT_DIRECTORY "$<1:${CMAKE_CURRENT_BINARY_DIR}>")
target_compile_options(example_gtest_listener PRIVATE -g -O0)
target_link_libraries(example_gtest_listener PRIVATE dbgheap::dbgheap GTest::gtest)
add_test(NAME gtest_listener COMMAND example_gtest_listener)
set_tests_properties(gtest_listener PROPERTIES
    PASS_REGULAR_EXPRESSION "leaked 40 bytes.*PASSED  . 2 tests.*FAILED  . 1 test, listed below:..  FAILED  . Example.Leaks")
