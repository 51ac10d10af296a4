cmake_minimum_required(VERSION 3.21)
project(dbgheap VERSION 0.1.0 DESCRIPTION "Microsoft's CRT debug heap for Linux, with a debugger toolkit" LANGUAGES C)

# The library's file names follow its binary interface, which never breaks, rather than the release.
set(runtime_soversion 1)
set(runtime_version ${runtime_soversion}.0.0)

option(DBGHEAP_TESTS "Build the tests and examples" ${PROJECT_IS_TOP_LEVEL})
option(DBGHEAP_WERROR "Treat warnings as errors" OFF)

string(REPLACE AMD64 x86_64 architecture "${CMAKE_SYSTEM_PROCESSOR}")
if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT EXISTS "${PROJECT_SOURCE_DIR}/lib/arch/${architecture}/defs.h")
    message(FATAL_ERROR "dbgheap runs on Linux on x86-64 only")
endif()

find_path(DBGHEAP_LIBDW_HEADERS elfutils/libdwfl.h)
find_library(DBGHEAP_LIBDW dw)
find_library(DBGHEAP_LIBELF elf)
if(NOT DBGHEAP_LIBDW_HEADERS OR NOT DBGHEAP_LIBDW OR NOT DBGHEAP_LIBELF)
    message(FATAL_ERROR "dbgheap needs elfutils 0.188 or later: libdw-dev on Debian, elfutils-devel on Fedora")
endif()

find_path(DBGHEAP_JANSSON_HEADERS jansson.h)
find_library(DBGHEAP_JANSSON jansson)
if(NOT DBGHEAP_JANSSON_HEADERS OR NOT DBGHEAP_JANSSON)
    message(FATAL_ERROR "dbgheap needs Jansson 2.11 or later: libjansson-dev on Debian, jansson-devel on Fedora")
endif()

# The parts find each other by relative paths, so the build tree is laid out as an installation is.
set(python_directory lib/python3/dist-packages)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "$<1:${PROJECT_BINARY_DIR}/bin>")
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY "$<1:${PROJECT_BINARY_DIR}/lib>")
set(CMAKE_EXPORT_COMPILE_COMMANDS ${PROJECT_IS_TOP_LEVEL})

# Always optimised and with debug types, whatever the build type: users debug their program, not ours.
function(dbgheap_configure target)
    set_target_properties(${target} PROPERTIES C_STANDARD 11 C_EXTENSIONS OFF POSITION_INDEPENDENT_CODE ON)
    target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/lib ${PROJECT_SOURCE_DIR}/include ${DBGHEAP_LIBDW_HEADERS}
        ${DBGHEAP_JANSSON_HEADERS})
    target_compile_definitions(${target} PRIVATE _GNU_SOURCE DH_VERSION="${PROJECT_VERSION}")
    target_compile_options(${target} PRIVATE -O2 -g -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes
        -U_FORTIFY_SOURCE -ffunction-sections -fno-lto $<$<BOOL:${DBGHEAP_WERROR}>:-Werror>)
    # LLDB cannot unwind through a function that is split into a hot and a cold part.
    target_compile_options(${target} PRIVATE $<$<C_COMPILER_ID:GNU>:-fno-reorder-blocks-and-partition>)
endfunction()

file(GLOB engine_sources CONFIGURE_DEPENDS lib/base/*.c lib/options/*.c lib/inspect/*.c lib/output/*.c)
file(GLOB runtime_sources CONFIGURE_DEPENDS lib/arch/${architecture}/*.c lib/runtime/*/*.c)
file(GLOB toolkit_sources CONFIGURE_DEPENDS lib/readers/*.c lib/commands/*.c)
file(GLOB cli_sources CONFIGURE_DEPENDS lib/findings/*.c cli/*.c)

include(cmake/translator.cmake)

add_library(dbgheap_engine OBJECT ${engine_sources})
dbgheap_configure(dbgheap_engine)
target_compile_options(dbgheap_engine PRIVATE -fvisibility=hidden)
# The assembler includes these, so the compiler does not list them.
set_property(SOURCE lib/output/html.c PROPERTY OBJECT_DEPENDS ${PROJECT_SOURCE_DIR}/lib/output/page.css ${PROJECT_SOURCE_DIR}/lib/output/page.js)

add_library(dbgheap_headers INTERFACE)
add_library(dbgheap::headers ALIAS dbgheap_headers)
set_target_properties(dbgheap_headers PROPERTIES EXPORT_NAME headers)
target_include_directories(dbgheap_headers SYSTEM INTERFACE
    "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>" $<INSTALL_INTERFACE:include/dbgheap>)

add_library(dbgheap SHARED ${runtime_sources} $<TARGET_OBJECTS:dbgheap_translator> $<TARGET_OBJECTS:dbgheap_engine>)
add_library(dbgheap::dbgheap ALIAS dbgheap)
dbgheap_configure(dbgheap)
set_target_properties(dbgheap PROPERTIES VERSION ${runtime_version} SOVERSION ${runtime_soversion} DEBUG_POSTFIX ""
    LINK_DEPENDS ${PROJECT_SOURCE_DIR}/lib/runtime/api/exports.map)
target_compile_definitions(dbgheap PUBLIC _DEBUG)
target_link_libraries(dbgheap INTERFACE dbgheap::headers)
target_include_directories(dbgheap SYSTEM INTERFACE
    "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include/overlay>" $<INSTALL_INTERFACE:include/dbgheap/overlay>)
# Stacks start at the entry point's own frame, so it must not be left by a tail call. Exceptions pass through.
target_compile_options(dbgheap PRIVATE -fno-optimize-sibling-calls -fno-plt -fasynchronous-unwind-tables
    -fno-builtin-fprintf -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-free -fno-stack-protector -fno-strict-aliasing -fno-tree-slp-vectorize
    -fcf-protection=none)
# A private copy of libgcc's unwinder shares no lock with the program's. Lazy binding needs kilobytes of stack.
target_link_options(dbgheap PRIVATE -static-libgcc LINKER:-z,now,-z,initfirst,-z,nodelete,-z,defs,--gc-sections
    "LINKER:--version-script=${PROJECT_SOURCE_DIR}/lib/runtime/api/exports.map")
# The runtime's own calls to libc must not reach what the program sees under those names.
set(internal_libc ${PROJECT_SOURCE_DIR}/lib/runtime/os/internal_libc.c)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${internal_libc})
file(STRINGS ${internal_libc} internal_names REGEX "^INTERNAL[A-Z_]*\\(")
list(TRANSFORM internal_names REPLACE "^[A-Z_]*\\(([a-z0-9_]*).*" "LINKER:--wrap=\\1")
target_link_options(dbgheap PRIVATE ${internal_names})
# What only passes a call on leaves no frame behind.
file(GLOB forwarding_sources CONFIGURE_DEPENDS lib/runtime/api/libc_*.c lib/runtime/signals/delivery.c)
set_source_files_properties(${internal_libc} ${forwarding_sources} PROPERTIES COMPILE_OPTIONS -foptimize-sibling-calls)
# The wrappers' parameters are often not libc's. GDB would believe them, and refuse `print (int)strlen(text)`.
list(FILTER forwarding_sources INCLUDE REGEX "/libc_[a-z_]*\\.c$")
set_property(SOURCE ${forwarding_sources} APPEND PROPERTY COMPILE_OPTIONS -g0)

add_library(dbgheap_toolkit OBJECT ${toolkit_sources})
dbgheap_configure(dbgheap_toolkit)
target_link_libraries(dbgheap_toolkit PUBLIC ${DBGHEAP_LIBDW} ${DBGHEAP_LIBELF} ${DBGHEAP_JANSSON})

add_library(dbgheap_inspect MODULE $<TARGET_OBJECTS:dbgheap_engine>)
target_link_libraries(dbgheap_inspect PRIVATE dbgheap_toolkit)
target_link_options(dbgheap_inspect PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/lib/commands/exports.map")
set_target_properties(dbgheap_inspect PROPERTIES OUTPUT_NAME dbgheap-inspect DEBUG_POSTFIX ""
    LIBRARY_OUTPUT_DIRECTORY "$<1:${PROJECT_BINARY_DIR}/${python_directory}/dbgheap>")

add_executable(dbgheap_cli ${cli_sources} $<TARGET_OBJECTS:dbgheap_engine>)
add_executable(dbgheap::cli ALIAS dbgheap_cli)
dbgheap_configure(dbgheap_cli)
set_target_properties(dbgheap_cli PROPERTIES OUTPUT_NAME dbgheap EXPORT_NAME cli)
target_link_libraries(dbgheap_cli PRIVATE dbgheap_toolkit)
target_compile_definitions(dbgheap_cli PRIVATE DH_RUNTIME_NAME="libdbgheap.so.${runtime_soversion}" DH_PYTHON_DIRECTORY="${python_directory}")
# A linked program gets the names in its reports from the CLI.
add_dependencies(dbgheap dbgheap_cli)

include(cmake/scripts.cmake)
include(cmake/install.cmake)

if(DBGHEAP_TESTS)
    enable_testing()
    add_subdirectory(examples)
    add_subdirectory(tests)
endif()
