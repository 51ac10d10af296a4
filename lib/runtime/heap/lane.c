#include "runtime/heap/lane.h"

struct dh_lane dh_main_lane;
