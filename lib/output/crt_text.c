#include "output/crt_text.h"

#include "output/error_text.h"

#include <ctype.h>

const char *dh_crt_type_name(unsigned type)
{
    static const char *const names[DH_TYPE_COUNT] = {"Free", "Normal", "CRT", "Ignore", "Client"};
    return names[type];
}

static const char *type_of(const struct dh_block_info *block)
{
    return dh_crt_type_name(dh_is_freed(block->meta) ? DH_TYPE_FREE : block->meta.type);
}

static void write_location(struct dh_text *text, const struct dh_block_info *block)
{
    if (block->file)
        dh_printf(text, DH_CRT_LOCATION, block->file, block->line);
}

static void write_corruption(struct dh_text *text, const struct dh_error *error)
{
    const struct dh_block_info *block = &error->block;
    bool before = error->kind == DH_UNDERFLOW;
    dh_put(text, "HEAP CORRUPTION DETECTED: ");
    if (error->kind == DH_USE_AFTER_FREE)
        dh_printf(text,
                  "on top of Free block at " DH_CRT_POINTER ".\n"
                  "CRT detected that the application wrote to a heap buffer that was freed.\n",
                  block->address);
    else
        dh_printf(text,
                  "%s %s block (#%" PRIu64 ") at " DH_CRT_POINTER ".\n"
                  "CRT detected that the application wrote to memory %s of heap buffer.\n",
                  before ? "before" : "after", type_of(block), (uint64_t)block->meta.number, block->address,
                  before ? "before start" : "after end");
    write_location(text, block);
}

/* Microsoft capitalises "Block" in only one of the two messages. */
static bool write_aligned_mismatch(struct dh_text *text, const struct dh_error *error)
{
    const char *function =
        strstr(error->found_by, "alloc") || strstr(error->found_by, "expand") ? "realloc" : "free";
    if (error->block.meta.alloc_kind == DH_CRT_ALIGNED)
        dh_printf(text,
                  "The Block at " DH_CRT_POINTER " was allocated by aligned routines, use _aligned_%s()",
                  error->block.address, function);
    else if (strncmp(error->found_by, "_aligned", strlen("_aligned")) == 0)
        dh_printf(text, "The block at " DH_CRT_POINTER " was not allocated by _aligned routines, use %s()",
                  error->block.address, function);
    return text->length != 0;
}

bool dh_crt_write_error(struct dh_text *text, const struct dh_error *error)
{
    if (error->kind <= DH_USE_AFTER_FREE && !error->exact) {
        write_corruption(text, error);
        return true;
    }
    if (error->kind == DH_MISMATCHED_FREE && write_aligned_mismatch(text, error))
        return true;
    if (error->detail == DH_HEADER_CYCLE) {
        dh_printf(text,
                  "Cycle in block list detected while processing block located at " DH_CRT_POINTER ".\n",
                  error->block.address - DH_HEADER_SIZE);
        return true;
    }
    if (error->kind == DH_DAMAGED_HEADER) {
        dh_printf(text, "Bad memory block found at " DH_CRT_POINTER ".\n",
                  error->block.address ? error->block.address - DH_HEADER_SIZE : 0);
        return true;
    }
    dh_write_headline(text, error);
    return false;
}

void dh_crt_write_location(struct dh_text *text, const struct dh_block_info *block)
{
    dh_printf(text, "%s located at " DH_CRT_POINTER " is %" PRIu64 " bytes long.\n", type_of(block),
              block->address, block->size);
    write_location(text, block);
}

void dh_crt_write_file(struct dh_text *text, const struct dh_block_info *block)
{
    dh_printf(text, block->file ? "%s(%d) : " : "%s#File Error#(%d) : ", block->file ? block->file : "",
              block->line);
}

void dh_crt_write_block(struct dh_text *text, const struct dh_block_info *block)
{
    dh_printf(text, "%s block at " DH_CRT_POINTER ", ", dh_type_name(block->meta.type), block->address);
    if (block->meta.type != DH_TYPE_NORMAL)
        dh_printf(text, "subtype %x, ", (unsigned)block->subtype);
    dh_printf(text, "%" PRIu64 " bytes long.\n", block->size);
}

void dh_crt_write_data(struct dh_text *text, const uint8_t *bytes, size_t count)
{
    dh_put(text, " Data: <");
    for (size_t i = 0; i < count; i++)
        dh_put_bytes(text, isprint(bytes[i]) ? (const char *)&bytes[i] : " ", 1);
    dh_put(text, "> ");
    for (size_t i = 0; i < count; i++)
        dh_printf(text, "%.2X ", bytes[i]);
    dh_put(text, "\n");
}
