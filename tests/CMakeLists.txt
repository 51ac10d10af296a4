# Debian's pytest belongs to the system's Python, which need not be the first on PATH.
find_program(DBGHEAP_PYTHON python3 HINTS /usr/bin)

function(add_pytest name)
    list(TRANSFORM ARGN REPLACE "(.+)" "test_\\1.py")
    add_test(NAME ${name} COMMAND ${DBGHEAP_PYTHON} -B -m pytest -q -p no:cacheprovider --tb=short ${ARGN}
        WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
    set_tests_properties(${name} PROPERTIES ENVIRONMENT "DBGHEAP_BUILD=${PROJECT_BINARY_DIR}" TIMEOUT 900)
endfunction()

file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} test_*.py)
list(TRANSFORM modules REPLACE "test_(.*)\\.py" "\\1")
foreach(module IN LISTS modules)
    add_pytest(${module} ${module})
endforeach()

add_test(NAME build_sanitized COMMAND ${CMAKE_CTEST_COMMAND}
    --build-and-test ${CMAKE_CURRENT_SOURCE_DIR}/fuzz ${PROJECT_BINARY_DIR}/sanitized
    --build-generator ${CMAKE_GENERATOR} --build-noclean --build-options -DCMAKE_C_COMPILER=clang)
add_pytest(engine_sanitized inspection format)
set_property(TEST engine_sanitized APPEND PROPERTY ENVIRONMENT "DBGHEAP_INSPECTOR=${PROJECT_BINARY_DIR}/sanitized/dbgheap")
set_tests_properties(build_sanitized PROPERTIES FIXTURES_SETUP sanitized)
set_tests_properties(fuzz engine_sanitized PROPERTIES FIXTURES_REQUIRED sanitized)

# The longest start first.
set_tests_properties(hazards debuggers real_programs builds PROPERTIES COST 10)
