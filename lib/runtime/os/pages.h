/* Memory from the kernel. Every mapping is added to the list of regions, which the leak scan skips. These
 * functions keep errno, and return NULL when there is no memory. */
#ifndef DH_OS_PAGES_H
#define DH_OS_PAGES_H

#include "format/layout.h"

/* Makes arenas take their memory from here. */
void dh_pages_init(void);

/* Reserves address space for later use, before a seccomp filter forbids mmap. */
void dh_reserve_pages(void);

/* Maps `before` + `length` zero bytes so that the address returned, `before` bytes in, is a multiple of
 * `alignment`. `where` is that address, or 0 for any. The caller holds the lock and adds the region. */
char *dh_map_aligned(size_t before, size_t length, size_t alignment, uint64_t where);

/* The caller holds the lock. `region` may be stored inside the memory. Removing it unmaps the memory. */
void dh_region_add(struct dh_region *region, void *start, size_t length);
void dh_region_remove(struct dh_region *region);

/* Zeroed memory for the runtime's own tables. These take the lock unless the caller holds it. */
void *dh_internal_mmap(size_t size);
void dh_internal_munmap(void *memory);

/* A small zeroed object on its own cache lines, never freed. The caller holds the lock. */
void *dh_internal_alloc(size_t size);

bool dh_advise(void *start, size_t length, int advice);
bool dh_protect(void *start, size_t length, int protection);

#endif
