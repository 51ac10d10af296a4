/* The JSON writer and the run records. */
#include "cases.h"

#include "base/json_writer.h"
#include "inspect/run_record.h"

static struct dh_arena arena;

CASE(json_writer_nests_and_escapes)
{
    struct dh_text text = {.arena = &arena};
    struct dh_json json = {.text = &text};
    dh_json_object(&json, NULL);
    dh_json_array(&json, "empty");
    dh_json_close(&json);
    dh_json_string(&json, "a\"b", "\n\xff");
    dh_json_array(&json, "open");
    dh_json_number(&json, NULL, UINT64_MAX);
    dh_json_signed(&json, NULL, true, -1);
    dh_json_signed(&json, NULL, false, 1);
    dh_json_object(&json, NULL);
    dh_json_finish(&json);
    dh_json_hex(&json, NULL, 255);
    CHECK(strcmp(text.data, "{\"empty\": [], \"a\\\"b\": \"\\u000a\\ufffd\", "
                            "\"open\": [18446744073709551615, -1, null, {}]}\n\"0xff\"") == 0);
}

static dh_run_records read_back(const char *bytes, size_t size)
{
    FILE *file = fopen("records", "w");
    CHECK(file && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
    return dh_run_records_read(&arena, "records", size);
}

CASE(run_record_that_is_cut_short_is_dropped)
{
    char bytes[512];
    size_t first = dh_run_record_encode(&(struct dh_run_record){DH_RUN_LEAK, .leak = {1, 2, 3}}, bytes, 256);
    struct dh_run_record second = {DH_RUN_CHILD_UNCHECKED, .reason = "static", .text = "two\nlines"};
    size_t size = first + dh_run_record_encode(&second, bytes + first, 256);
    for (size_t cut = 0; cut < size; cut++)
        CHECK(read_back(bytes, cut).count == (cut >= first));
    dh_run_records records = read_back(bytes, size);
    CHECK(records.count == 2 && records.items[0].leak.first_direct == 3 && !*records.items[0].text);
    CHECK(strcmp(records.items[1].reason, "static") == 0 && strcmp(records.items[1].text, "two\nlines") == 0);
}

CASE(run_record_strings_are_truncated_to_fit)
{
    char text[300] = "";
    char bytes[200];
    memset(text, 'x', sizeof text - 1);
    struct dh_run_record record = {DH_RUN_CHILD_UNCHECKED, .reason = text, .text = text};
    CHECK(dh_run_record_encode(&record, bytes, sizeof bytes) == sizeof bytes);
    CHECK(read_back(bytes, sizeof bytes).count == 1);
}
