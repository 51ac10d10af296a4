#include "options/table.h"

#include "format/layout.h"

#define AT(field) offsetof(struct dh_options, field)
#define ALLOCATION_NUMBER \
    { \
        1, (UINT64_C(1) << 48) - 1 \
    }
#define ANY \
    { \
        0, UINT64_MAX \
    }

const struct dh_option dh_option_table[] = {
    {"leaks", DH_CHOICE, AT(leaks), "lost|all|none", "lost", ANY,
     "which blocks left at exit are defects; all adds the reachable ones"},
    {"stacks",
     DH_NUMBER,
     AT(stacks),
     "N",
     "16",
     {0, DH_MAX_FRAMES},
     "frames kept per allocation and per free, 0 to 64"},
    {"quarantine",
     DH_SIZE,
     AT(quarantine),
     "SIZE",
     "512K",
     {0, UINT64_C(1) << 40},
     "freed bytes held back from reuse, such as 0, 512K or 64M"},
    {"fill", DH_NUMBER, AT(fill), "BYTE", "0xCD", {0, 255}, "the byte that new blocks are filled with"},
    {"break-alloc", DH_NUMBER, AT(break_alloc), "N", NULL, ALLOCATION_NUMBER,
     "break just before allocation N"},
    {"fail-alloc", DH_NUMBER, AT(fail_alloc), "N", NULL, ALLOCATION_NUMBER,
     "allocation N fails as out of memory, once"},
    {"check-every",
     DH_NUMBER,
     AT(check_every),
     "N",
     NULL,
     {0, 65535},
     "check the whole heap on every Nth heap call, up to 65535"},
    {"delay-free", DH_FLAG, AT(delay_free), NULL, NULL, ANY,
     "never reuse freed blocks, and keep checking them"},
    {"guard-pages", DH_GUARD_CHOICE, AT(guard_pages), "all|sample|off|N|MIN..MAX", "sample", ANY,
     "these blocks end at an inaccessible page, and are inaccessible once freed; bare, it means all"},
    {"check-calls", DH_FLAG, AT(check_calls), NULL, "yes", ANY,
     "check the buffers of memcpy, strlen, printf, read and their kin; =no turns it off"},
    {"guard-method", DH_CHOICE, AT(guard_method), "auto|mprotect", "auto", ANY,
     "how guard pages are made; auto turns to MADV_GUARD_INSTALL when there are many"},
    {"watch", DH_NUMBER, AT(watch), "N", NULL, ALLOCATION_NUMBER,
     "report the instruction that writes around block N, or into it once freed"},
    {"on-error", DH_CHOICE, AT(on_error), "continue|abort", "continue", ANY, "what follows a heap error"},
    {"error-exitcode",
     DH_NUMBER,
     AT(error_exitcode),
     "N",
     "23",
     {0, 255},
     "the exit status when a defect was found; 0 keeps the program's own"},
    {"children", DH_FLAG, AT(children), NULL, NULL, ANY,
     "also report the leaks and crashes of child processes"},
    {"suppressions", DH_FILE_LIST, AT(suppressions), "FILE", NULL, ANY,
     "a LeakSanitizer or Valgrind suppression file; repeatable"},
    {"show-reachable", DH_FLAG, AT(show_reachable), NULL, NULL, ANY,
     "list the reachable blocks too, without making them defects"},
    {"full-stacks", DH_FLAG, AT(full_stacks), NULL, NULL, ANY, "fold and shorten nothing in the report"},
    {"peak", DH_FLAG, AT(peak), NULL, NULL, ANY, "report which stacks held the memory at its highest"},
    {"log-file", DH_FILE, AT(log_file), "FILE", NULL, ANY, "report here, not to stderr; %p is the pid"},
    {"log-format", DH_CHOICE, AT(log_format), "dbgheap|valgrind", "dbgheap", ANY,
     "the wording of the report; CTest counts Valgrind's"},
    {"json", DH_FILE, AT(json), "FILE", NULL, ANY, "also write one line of JSON per process"},
    {"xml-file", DH_FILE, AT(xml_file), "FILE", NULL, ANY, "also write Valgrind's XML, protocol 4"},
    {"html", DH_FILE, AT(html), "FILE", NULL, ANY, "also write a page with errors, leaks and a flame graph"},
    {"quiet", DH_FLAG, AT(quiet), NULL, NULL, ANY, "print nothing on a clean run"},
    {"findings", DH_FILE, AT(findings), "FILE", NULL, ANY, NULL},
    {"list-sites", DH_FLAG, AT(list_sites), NULL, NULL, ANY, NULL},
    {"fail-site", DH_NUMBER, AT(fail_site), "N", NULL, ANY, NULL},
    {"watch-side", DH_CHOICE, AT(watch_side), "all|before|after|freed", "all", ANY, NULL},
    {"plan", DH_FILE, AT(plan), "FILE", NULL, ANY, NULL},
    {NULL, DH_FLAG, 0, NULL, NULL, ANY, NULL},
};
