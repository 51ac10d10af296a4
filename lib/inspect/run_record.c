#include "inspect/run_record.h"

#include "base/procfs.h"

/* A record is stored as this many bytes of the struct, followed by its two strings with their terminators. */
enum { FIXED_SIZE = offsetof(struct dh_run_record, reason) };

static char *put_string(char *at, const char *limit, const char *string)
{
    if (string)
        at = mempcpy(at, string, strnlen(string, (size_t)(limit - at)));
    *at = '\0';
    return at + 1;
}

size_t dh_run_record_encode(const struct dh_run_record *record, char *buffer, size_t capacity)
{
    char *at = put_string(mempcpy(buffer, record, FIXED_SIZE), buffer + capacity - 2, record->reason);
    return (size_t)(put_string(at, buffer + capacity - 1, record->text) - buffer);
}

dh_run_records dh_run_records_read(struct dh_arena *arena, const char *path, size_t limit)
{
    dh_run_records records = {0};
    size_t size = 0;
    const char *bytes = dh_read_file(arena, path, limit, &size);
    for (size_t at = 0; bytes && at + FIXED_SIZE < size;) {
        struct dh_run_record record;
        memcpy(&record, bytes + at, FIXED_SIZE);
        record.reason = bytes + at + FIXED_SIZE;
        at = dh_min(at + FIXED_SIZE + strlen(record.reason) + 1, size);
        record.text = bytes + at;
        at += strlen(record.text) + 1;
        if (at <= size)
            DH_PUSH(arena, &records) = record;
    }
    return records;
}
