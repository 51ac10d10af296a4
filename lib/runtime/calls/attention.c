#include "runtime/calls/attention.h"

unsigned dh_slow_path_flags;
