/* If the runtime cannot be preloaded, the program would run unchecked, and the lack of a report would look
 * like a clean run. */
#ifndef DH_CLI_PRELOAD_CHECK_H
#define DH_CLI_PRELOAD_CHECK_H

/* Fails, naming the cause, if the runtime cannot be preloaded into the program at `path`. */
void dh_require_preloadable(const char *path);

#endif
