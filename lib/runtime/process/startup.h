/* Start-up. The library is linked with -z initfirst, so that its exit handler runs last and its fork handler
 * takes the lock last. As a result libc's constructor has not run yet, and `environ` is not set. */
#ifndef DH_PROCESS_STARTUP_H
#define DH_PROCESS_STARTUP_H

/* Reads the options and installs the handlers, unless that has been done. */
void dh_start(void);

/* Calls dh_start, and initialises a thread that was not created through our pthread_create. */
void dh_start_in_thread(void);

#endif
