/* Start-up. The library is linked with -z initfirst, so that its exit handler runs last and its fork handler
 * takes the lock last. As a result libc's constructor has not run yet, and `environ` is not set. */
#ifndef DH_PROCESS_STARTUP_H
#define DH_PROCESS_STARTUP_H

/* Starts the runtime unless that has been done, and initialises a thread that was not created through our
 * pthread_create. */
void dh_start_in_thread(void);

#endif
