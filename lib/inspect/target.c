#include "inspect/target.h"

#include "format/block.h"

#include <limits.h>

size_t dh_read_around_holes(struct dh_target *target, uint64_t address, void *buffer, size_t length)
{
    size_t missing = 0;
    for (size_t done = 0; done < length;) {
        size_t got = target->read(target, address + done, (char *)buffer + done, length - done);
        if (!got) {
            got = dh_min(length - done, DH_PAGE - (address + done) % DH_PAGE);
            memset((char *)buffer + done, 0, got);
            missing += got;
        }
        done += got;
    }
    return missing;
}

const char *dh_read_string(struct dh_target *target, struct dh_job *job, uint64_t address)
{
    char piece[256];
    for (size_t length = 0; address && length < PATH_MAX;) {
        size_t wanted = dh_min(sizeof piece, DH_PAGE - (address + length) % DH_PAGE);
        size_t got = target->read(target, address + length, piece, wanted);
        if (!got)
            return NULL;
        size_t used = strnlen(piece, got);
        length += used;
        if (used < got) {
            char *text = dh_alloc(job, length + 1, 1);
            return dh_read(target, address, text, length) ? text : NULL;
        }
    }
    return NULL;
}

const struct dh_mapping *dh_mapping_at(const dh_mappings *mappings, uint64_t address)
{
    DH_EACH(mapping, mappings)
        if (address >= mapping->start && address < mapping->end)
            return mapping;
    return NULL;
}

const char *dh_register_name(int index)
{
    static const char *const names[DH_REGISTER_COUNT] = {"rax", "rdx", "rcx", "rbx", "rsi", "rdi",
                                                         "rbp", "rsp", "r8",  "r9",  "r10", "r11",
                                                         "r12", "r13", "r14", "r15", "rip"};
    return names[index];
}

bool dh_is_in_system_call(const struct dh_thread *thread)
{
    /* The instruction leaves its return address in rcx. A call that is to be restarted is two bytes back. */
    uint64_t distance = thread->registers[DH_REGISTER_RCX] - thread->registers[DH_REGISTER_PC];
    return distance == 0 || distance == 2;
}
