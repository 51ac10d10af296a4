# Debian's pytest belongs to the system's Python, which need not be the first on PATH.
find_program(DBGHEAP_PYTHON python3 HINTS /usr/bin)

function(add_pytest name)
    add_test(NAME ${name} COMMAND ${DBGHEAP_PYTHON} -B -m pytest -q -p no:cacheprovider --tb=short ${ARGN}
        WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
    # There is no TIMEOUT: common/watchdog.py ends a test that is stuck.
    set_tests_properties(${name} PROPERTIES ENVIRONMENT "DBGHEAP_BUILD=${PROJECT_BINARY_DIR}")
    # What has the label "all" is left to scripts/test --all.
    if(name MATCHES "^(again_with_exact|fuzz|packaging|real_programs)/")
        set_tests_properties(${name} PROPERTIES LABELS all)
    endif()
    # The longest start first.
    if(name MATCHES "^(debuggers|packaging|real_programs)/")
        set_tests_properties(${name} PROPERTIES COST 10)
    endif()
endfunction()

# runtime/heap/test_guard_pages.py is the test runtime/heap/guard_pages.
file(GLOB_RECURSE modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} test_*.py)
foreach(module IN LISTS modules)
    string(REGEX REPLACE "test_(.*)\\.py" "\\1" name ${module})
    add_pytest(${name} ${module})
endforeach()

# The tests of detection and of hazards, once more on the translator.
foreach(folder inspect real_programs runtime/api runtime/calls runtime/heap runtime/os runtime/process runtime/signals runtime/stacks)
    add_pytest(again_with_exact/${folder} --exact ${folder})
endforeach()

add_test(NAME fuzz/build COMMAND ${CMAKE_CTEST_COMMAND}
    --build-and-test ${CMAKE_CURRENT_SOURCE_DIR}/fuzz ${PROJECT_BINARY_DIR}/sanitized
    --build-generator ${CMAKE_GENERATOR} --build-noclean --build-options -DCMAKE_C_COMPILER=clang)
add_pytest(fuzz/sanitized_engine format readers/test_processes_and_cores.py commands -k "not taking_each")
set_property(TEST fuzz/sanitized_engine APPEND PROPERTY ENVIRONMENT "DBGHEAP_INSPECTOR=${PROJECT_BINARY_DIR}/sanitized/dbgheap")
set_tests_properties(fuzz/build PROPERTIES FIXTURES_SETUP sanitized LABELS all)
set_tests_properties(fuzz/fuzz fuzz/sanitized_engine PROPERTIES FIXTURES_REQUIRED sanitized)
