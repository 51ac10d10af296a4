# Puts the Python package, the debugger scripts and what the CLI generates where an installation has them.
file(GLOB python_sources CONFIGURE_DEPENDS lib/python/dbgheap/*.py lib/python/dbgheap/py.typed)
foreach(source IN LISTS python_sources)
    cmake_path(GET source FILENAME name)
    configure_file("${source}" "${python_directory}/dbgheap/${name}" COPYONLY)
endforeach()
file(GLOB debugger_scripts CONFIGURE_DEPENDS gdb/*.py lldb/*.py)
foreach(script IN LISTS debugger_scripts)
    cmake_path(GET script FILENAME name)
    configure_file("${script}" "share/dbgheap/${name}" COPYONLY)
endforeach()
# GDB's auto-load looks beside the library.
configure_file(gdb/dbgheap-gdb.py lib/libdbgheap.so.${runtime_version}-gdb.py COPYONLY)

file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/man/man1 ${PROJECT_BINARY_DIR}/share/bash-completion/completions)
add_custom_command(TARGET dbgheap_cli POST_BUILD
    COMMAND ${CMAKE_COMMAND} -E create_symlink dbgheap bin/dbgheap-valgrind
    COMMAND dbgheap_cli --manual > share/man/man1/dbgheap.1
    COMMAND dbgheap_cli --completion > share/bash-completion/completions/dbgheap
    WORKING_DIRECTORY ${PROJECT_BINARY_DIR} VERBATIM)
