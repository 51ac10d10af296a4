#include "runtime/calls/attention.h"

unsigned dh_attention;
