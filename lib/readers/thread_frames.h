/* A stopped thread's frames, through libdw's unwinder, and the files behind the process's mappings. */
#ifndef DH_READERS_THREAD_FRAMES_H
#define DH_READERS_THREAD_FRAMES_H

#include "readers/elf_files.h"

/* The index of the stack frame that contains `address`, or -1. *pc becomes that frame's program counter. */
int dh_frame_at(struct dh_target *target, const dh_mappings *mappings, const struct dh_thread_regs *thread,
                uint64_t address, uint64_t *pc);

/* The first mapping of the program, which lies below its libraries; NULL if there is none. */
const struct dh_mapping *dh_program_mapping(const dh_mappings *mappings);

/* The file of a module's first mapping; NULL if that is no ELF file. */
struct dh_file *dh_file_of_mapping(struct dh_target *target, const dh_mappings *mappings,
                                   const struct dh_mapping *first);

#endif
