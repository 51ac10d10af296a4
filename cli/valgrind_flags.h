/* Valgrind's flags, as our own settings. */
#include "launch.h"

struct dh_valgrind_flags {
    struct dh_launch *launch;
    bool has_leak_summary; /* --leak-check=summary, under which a leak is no error */
};

/* For dh_launch_parse, with a struct dh_valgrind_flags. */
int dh_take_valgrind_flag(const char *option, const char *next, void *flags);

/* Applies what depends on several flags. */
void dh_finish_valgrind_flags(struct dh_valgrind_flags *flags);
