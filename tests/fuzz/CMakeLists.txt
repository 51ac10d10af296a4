# A project of its own, since libFuzzer needs clang: the CLI and the fuzzers, under ASan and UBSan.
cmake_minimum_required(VERSION 3.21)
project(dbgheap_sanitized C)

cmake_path(SET root NORMALIZE ${PROJECT_SOURCE_DIR}/../..)
set(CMAKE_C_STANDARD 11)
include_directories(${root}/lib ${root}/include)
add_compile_definitions(_GNU_SOURCE DH_ALLOCATE_APART DH_VERSION="sanitized" DH_RUNTIME_NAME="" DH_PYTHON_DIRECTORY="")
add_compile_options(-O1 -gline-tables-only -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all)
add_link_options(-fsanitize=address,undefined)

file(GLOB toolkit_sources CONFIGURE_DEPENDS
    ${root}/lib/base/*.c ${root}/lib/options/*.c ${root}/lib/inspect/*.c ${root}/lib/output/*.c ${root}/lib/readers/*.c ${root}/lib/commands/*.c
    ${root}/lib/findings/*.c)
add_library(toolkit OBJECT ${toolkit_sources})
target_link_libraries(toolkit PUBLIC dw elf jansson)

file(GLOB cli_sources CONFIGURE_DEPENDS ${root}/cli/*.c)
add_executable(dbgheap ${cli_sources})
target_link_libraries(dbgheap toolkit)

foreach(name core options report suppressions)
    add_executable(fuzz-${name} ${name}.c)
    target_link_libraries(fuzz-${name} toolkit)
    target_link_options(fuzz-${name} PRIVATE -fsanitize=fuzzer)
endforeach()
