/* A program that the runtime cannot enter would run unchecked, and silence would look like a clean run. */
#ifndef DH_CLI_ENTERABLE_H
#define DH_CLI_ENTERABLE_H

/* Fails, naming the cause, if the runtime cannot be preloaded into the program at `path`. */
void dh_require_enterable(const char *path);

#endif
