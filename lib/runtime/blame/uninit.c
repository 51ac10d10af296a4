#include "runtime/blame/uninit.h"

#include "runtime/diagnostics/access.h"
#include "runtime/diagnostics/run_summary_writer.h"
#include "runtime/diagnostics/self_reader.h"
#include "runtime/os/process.h"
#include "runtime/stacks/capture.h"

enum { COPIES_MAX = 256, WIDEST_ACCESS = 64, WRITES_AFTER_READ = 12 };

/* A byte that was never set. */
static struct suspect {
    const struct dh_unset_byte *known; /* NULL for the one that has the other fill */
    uint64_t address;                  /* in its block */
    uint64_t freed_data, freed_number; /* of that block, once it is freed */
    bool is_reported;
} suspects[DH_PLAN_BYTES_MAX + 1];
static size_t suspect_count;

/* A place that holds a suspect byte: its own, or a copy. */
static struct copy {
    uint64_t address;
    struct suspect *suspect;
    bool is_on_stack;
    uint8_t value; /* tells whether the kernel or a push, which are not traced, has overwritten it */
} copies[COPIES_MAX];
static size_t copy_count;

/* A write of the same bytes soon after a read is a copy. */
static _Thread_local struct {
    struct copy source;
    uint8_t bytes[WIDEST_ACCESS];
    uint8_t length, offset; /* of the read, and of the suspect byte in it */
    uint8_t writes_left;
} last_read __attribute__((tls_model("initial-exec")));

static const struct dh_plan *plan;
static uint64_t read_count; /* of the byte that has the other fill, and of its copies */

/* The byte is followed while it has the usual fill. With 0x00, any stored zero would pass for a copy. */
static bool is_switched(void)
{
    return plan->alt_fill.limits_reads && read_count > plan->alt_fill.reads;
}

static bool is_intact(const struct copy *copy)
{
    uint8_t value;
    return dh_read(&dh_self_reader, copy->address, &value, 1) && value == copy->value;
}

static void switch_fill(const struct copy *copy)
{
    uint8_t mask = plan->alt_fill.mask;
    if (is_intact(copy))
        *(uint8_t *)copy->address = (uint8_t)((copy->value & ~mask) | (plan->alt_fill.byte & mask));
}

static void choose_traced_returns(void)
{
    uint64_t lowest = UINT64_MAX;
    for (const struct copy *copy = copies; copy < copies + copy_count; copy++)
        lowest = copy->is_on_stack ? dh_min(lowest, copy->address) : lowest;
    dh_trace_returns_from(lowest);
}

static void add_copy(struct copy copy)
{
    if (copy_count < COPIES_MAX)
        copies[copy_count++] = copy;
    for (uint64_t at = copy.address - WIDEST_ACCESS; at <= copy.address; at += DH_TRACE_GRANULE)
        dh_trace_add(DH_TRACE_ALL_USES, at);
}

static void remove_copies(uint64_t start, uint64_t length)
{
    for (size_t i = copy_count; i--;)
        if (copies[i].address - start < length)
            copies[i] = copies[--copy_count];
}

/* The report names the first byte of a number, though it may be the last that matters. */
static uint64_t unset_bytes_before(uint64_t address, struct dh_memory_access access)
{
    uint64_t first = address;
    while (access.length <= sizeof(uint64_t) && first > access.address &&
           *(const uint8_t *)(first - 1) == dh_settings.fill)
        first--;
    return address - first;
}

/* 0 if the block's place has been given to another. */
static uint64_t reported_address(const struct copy *copy, struct dh_memory_access access)
{
    const struct suspect *suspect = copy->suspect;
    struct dh_slot_ref slot;
    if (suspect->freed_data && !(dh_find_block((const void *)suspect->freed_data, &slot) &&
                                 slot.meta->number == suspect->freed_number))
        return 0;
    return suspect->address - unset_bytes_before(copy->address, access);
}

/* A search gives the reads after a limit the other fill, to see which of them matters. The final run reports
 * that one. */
static void count_read(const struct copy *copy, struct dh_memory_access access, uint32_t stack,
                       const char *function)
{
    struct suspect *suspect = copy->suspect;
    if (suspect->known && !suspect->is_reported &&
        suspect->known->read_signature == dh_site_signature(stack)) {
        suspect->is_reported = true;
        dh_report_uninit_read(reported_address(copy, access), stack, function);
    }
    if (suspect->known || is_switched())
        return;
    if (++read_count == plan->alt_fill.reads)
        dh_run_summary_write((struct dh_run_record){DH_RUN_LAST_READ, .number = dh_site_signature(stack)});
    for (size_t i = 0; is_switched() && i < copy_count; i++)
        switch_fill(&copies[i]);
}

static const struct copy *copy_in(struct dh_memory_access access)
{
    for (const struct copy *copy = copies; copy < copies + copy_count; copy++)
        if (copy->address - access.address < access.length && is_intact(copy))
            return copy;
    return NULL;
}

static void before_read(const ucontext_t *context, struct dh_memory_access access)
{
    const struct copy *copy = copy_in(access);
    if (!copy)
        return;
    count_read(copy, access, dh_stack_for_signal(context), NULL);
    if (access.length > WIDEST_ACCESS || is_switched())
        return;
    last_read.source = *copy;
    memcpy(last_read.bytes, (const void *)access.address, access.length);
    last_read.length = (uint8_t)access.length;
    last_read.offset = (uint8_t)(copy->address - access.address);
    last_read.writes_left = WRITES_AFTER_READ;
}

/* Setting a bit field reads the other bits, and writes them back. */
static void after_write(const ucontext_t *context, struct dh_memory_access access)
{
    remove_copies(access.address, access.length);
    if (!last_read.writes_left)
        return;
    last_read.writes_left--;
    struct copy copy = last_read.source;
    uint8_t mask = copy.suspect->known ? copy.suspect->known->mask : plan->alt_fill.mask;
    if (copy.address - access.address >= access.length) {
        if (last_read.offset >= access.length || memcmp(last_read.bytes, (const void *)access.address,
                                                        dh_min(access.length, last_read.length)) != 0)
            return;
        copy.address = access.address + last_read.offset;
        copy.is_on_stack = dh_is_on_stack(copy.address, context);
    } else if ((*(const uint8_t *)copy.address ^ last_read.bytes[last_read.offset]) & mask) {
        return;
    }
    copy.value = *(const uint8_t *)copy.address;
    add_copy(copy);
    if (is_switched())
        switch_fill(&copy);
}

/* A string instruction has no event afterwards. */
static void before_string_write(const ucontext_t *context, const struct dh_memory_access *from,
                                struct dh_memory_access to)
{
    remove_copies(to.address, to.length);
    for (size_t i = 0, count = copy_count; from && i < count; i++)
        if (copies[i].address - from->address < from->length)
            add_copy((struct copy){to.address + (copies[i].address - from->address), copies[i].suspect,
                                   dh_is_on_stack(to.address, context), copies[i].value});
}

static void on_trace(enum dh_trace_point point, ucontext_t *context, const struct dh_memory_access *accesses,
                     size_t count)
{
    for (size_t i = copy_count; point == DH_BEFORE_RETURN && i--;)
        if (copies[i].is_on_stack && copies[i].address < DH_CONTEXT_SP(context))
            copies[i] = copies[--copy_count];
    for (size_t i = 0; i < count; i++) {
        if (point == DH_AFTER_WRITE)
            after_write(context, accesses[i]);
        else if (accesses[i].is_read)
            before_read(context, accesses[i]);
        else if (accesses[i].length > accesses[i].width || i)
            before_string_write(context, i ? accesses : NULL, accesses[i]);
    }
    dh_trace_all_writes(last_read.writes_left);
    choose_traced_returns();
}

void dh_uninit_on_output(struct dh_memory_access access, struct dh_call call)
{
    const struct copy *copy = copy_in(access);
    if (copy)
        count_read(copy, access, dh_stack_for_report(call.frame), call.name);
}

static void on_free(struct dh_extent block, uint64_t moved_to, uint64_t kept, dh_frame_ptr frame)
{
    (void)frame;
    for (size_t i = 0, count = copy_count; i < count; i++)
        if (copies[i].address - block.data < kept)
            add_copy((struct copy){moved_to + (copies[i].address - block.data), copies[i].suspect, false,
                                   copies[i].value});
    remove_copies(block.data, block.size);
    for (struct suspect *suspect = suspects; suspect < suspects + suspect_count; suspect++) {
        struct dh_slot_ref slot;
        if (suspect->freed_data || !dh_is_in(block, suspect->address))
            continue;
        if (suspect->address - block.data < kept) {
            suspect->address += moved_to - block.data;
        } else if (dh_find_block((const void *)block.data, &slot)) {
            suspect->freed_data = block.data;
            suspect->freed_number = slot.meta->number;
        }
    }
}

static void add_suspect(const struct dh_unset_byte *known, uint64_t address)
{
    suspects[suspect_count] = (struct suspect){known, .address = address};
    add_copy((struct copy){address, &suspects[suspect_count++], false, *(const uint8_t *)address});
}

static void fill(const struct dh_alloc_context *alloc, char *data, uint64_t start, uint64_t end, uint8_t byte)
{
    start = dh_max(start, alloc->copy_size);
    end = dh_min(end, dh_filled_length(alloc->args.size));
    if (start < end && !alloc->args.zeroed)
        memset(data + start, byte, end - start);
}

static void apply_alt_fill(const struct dh_alloc_context *alloc, uint64_t number, char *data)
{
    struct dh_alt_fill alt_fill = plan->alt_fill;
    fill(alloc, data, 0, number < alt_fill.number ? UINT64_MAX : alt_fill.length, alt_fill.byte);
    uint64_t signature = plan->byte_count || number == alt_fill.number ? dh_site_signature(alloc->stack) : 0;
    for (const struct dh_unset_byte *known = plan->bytes; known < plan->bytes + plan->byte_count; known++)
        if (known->signature == signature)
            fill(alloc, data, known->start, known->end, (uint8_t)dh_settings.fill);
    if (number != alt_fill.number)
        return;
    dh_run_summary_write((struct dh_run_record){DH_RUN_ALT_FILL, .block = {alloc->args.size, signature}});
    if (!alt_fill.length || alt_fill.length > alloc->args.size || alt_fill.length <= alloc->copy_size ||
        alloc->args.zeroed)
        return;
    uint8_t *suspect = (uint8_t *)data + alt_fill.length - 1;
    uint8_t mask = alt_fill.limits_reads ? 0 : alt_fill.mask;
    *suspect = (uint8_t)((dh_settings.fill & ~mask) | (*suspect & mask));
    if (alt_fill.limits_reads)
        add_suspect(NULL, (uint64_t)suspect);
}

static bool on_alloc(const struct dh_alloc_context *alloc, uint64_t number, char *data)
{
    if (number <= plan->alt_fill.number)
        apply_alt_fill(alloc, number, data);
    for (const struct dh_unset_byte *known = plan->bytes;
         plan->reports_bytes && known < plan->bytes + plan->byte_count; known++)
        if (known->read_signature && known->number == number && known->offset < alloc->args.size)
            add_suspect(known, (uint64_t)data + known->offset);
    return suspect_count;
}

const struct dh_follower *dh_uninit_init(const struct dh_plan *new_plan)
{
    static const struct dh_follower follower = {on_alloc, on_free, on_trace};
    plan = new_plan;
    return plan->alt_fill.number || plan->reports_bytes ? &follower : NULL;
}
