/* The ways out that skip the exit handlers. */
#include "runtime/process/exit.h"

#include <stdlib.h>
#include <unistd.h>

void _exit(int status)
{
    dh_exit_at_once(status);
}

void _Exit(int status)
{
    dh_exit_at_once(status);
}
