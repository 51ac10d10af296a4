#include "runtime/stacks/lifetimes.h"

uint8_t dh_lifetime_credits[1 << DH_LIFETIME_BITS];
