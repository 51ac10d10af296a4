/* The commands that look at a heap, the same in the shell, GDB, LLDB and Python. */
#ifndef DH_VERBS_VERBS_H
#define DH_VERBS_VERBS_H

#include "verbs/host.h"

enum dh_verb_status { DH_VERB_DONE, DH_VERB_FOUND_DEFECT, DH_VERB_FAILED, DH_VERB_NO_SUCH_BLOCK };

/* Runs words[0] with the other words as its arguments. From DH_VERB_FAILED on, DH_TO_FAILURE has been told
 * the cause. This is all that libdbgheap-inspect.so exports. */
enum dh_verb_status dh_verb_run(const struct dh_host *host, int count, const char *const *argv);

#endif
