/* Start-up. The library is linked with -z initfirst, so that its exit handler runs last and its fork
 * handler takes the lock last. The price is that libc's own constructor has not run yet: there is no
 * `environ`. */
#ifndef DH_PROCESS_STARTUP_H
#define DH_PROCESS_STARTUP_H

/* Reads the options and installs the handlers, unless that has been done. */
void dh_start(void);

/* That, and what a thread needs at its first call if we did not see it start. */
void dh_start_in_thread(void);

#endif
