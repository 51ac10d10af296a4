#include "runtime/heap/thread_heap.h"

struct dh_thread_heap dh_main_heap;
