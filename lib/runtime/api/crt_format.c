/* The _CrtDbgReport family. These format the program's message and pass it to crt_pipeline.h. */
#include "output/crt_text.h"
#include "runtime/api/entry.h"

#include <crtdbg/paths.h>

/* Microsoft's printf conversions, and glibc's equivalents. In a wide format, %s and %c are wide too. */
static const struct spelling {
    const char *theirs;
    const char *narrow;
    const char *wide;
} spellings[] = {
    {"I64", "ll", "ll"}, {"I32", "", ""},    {"I", "z", "z"},  {"ws", "ls", "ls"},
    {"wc", "lc", "lc"},  {"wS", "ls", "ls"}, {"hs", "s", "s"}, {"hS", "s", "s"},
    {"hc", "c", "c"},    {"hC", "c", "c"},   {"s", "s", "ls"}, {"c", "c", "lc"},
    {"S", "ls", "s"},    {"C", "lc", "c"},   {"%", "%", "%"},  {"", "", ""},
};

/* A position in a string whose characters have `unit` bytes. */
struct characters {
    char *at;
    size_t unit;
};

static wchar_t peek(struct characters text, size_t ahead)
{
    return text.unit == 1 ? (unsigned char)text.at[ahead] : ((const wchar_t *)text.at)[ahead];
}

static void append(struct characters *text, wchar_t character)
{
    memcpy(text->at, &character, text->unit);
    text->at += text->unit;
}

static const struct spelling *spelling_at(struct characters format)
{
    for (const struct spelling *spelling = spellings;; spelling++) {
        size_t same = 0;
        while (spelling->theirs[same] && spelling->theirs[same] == peek(format, same))
            same++;
        if (!spelling->theirs[same])
            return spelling;
    }
}

/* The result is at most 1.5 times as long. */
static void translate_format(struct characters out, struct characters format)
{
    for (bool is_in_conversion = false; peek(format, 0);) {
        wchar_t next = peek(format, 0);
        if (!is_in_conversion || wcschr(L"0123456789.*$#+- '", next)) {
            is_in_conversion |= next == L'%';
            append(&out, next);
            format.at += format.unit;
            continue;
        }
        const struct spelling *spelling = spelling_at(format);
        for (const char *ours = format.unit == 1 ? spelling->narrow : spelling->wide; *ours; ours++)
            append(&out, *ours);
        format.at += strlen(spelling->theirs) * format.unit;
        is_in_conversion = false;
    }
    append(&out, 0);
}

__attribute__((noinline)) static const char *format_narrow(char *message, const char *format,
                                                           va_list arguments)
{
    size_t size = strnlen(format, DH_CRT_BUFFER);
    char translated[size * 3 / 2 + 2];
    if (size == DH_CRT_BUFFER)
        return DH_CRT_TOO_LONG;
    translate_format((struct characters){translated, 1}, (struct characters){(char *)format, 1});
    dh_tls.internal_depth++;
    int length = vsnprintf(message, DH_CRT_MESSAGE_MAX + 1, translated, arguments);
    dh_tls.internal_depth--;
    return length < 0 || length > DH_CRT_MESSAGE_MAX ? DH_CRT_TOO_LONG : message;
}

static int report_narrow(struct dh_crt_report report, const char *format, va_list arguments)
{
    char message[DH_CRT_MESSAGE_MAX + 1];
    report.message = format ? format_narrow(message, format, arguments) : NULL;
    return dh_crt_send(&report);
}

__attribute__((noinline)) static const char *format_wide(char *message, const wchar_t *format,
                                                         va_list arguments)
{
    wchar_t translated[wcsnlen(format, DH_CRT_BUFFER) * 3 / 2 + 4];
    wchar_t wide[DH_CRT_MESSAGE_MAX + 1];
    if (wcsnlen(format, DH_CRT_BUFFER) == DH_CRT_BUFFER)
        return DH_CRT_TOO_LONG;
    translate_format((struct characters){(char *)translated, sizeof *format},
                     (struct characters){(char *)format, sizeof *format});
    dh_tls.internal_depth++;
    int length = vswprintf(wide, DH_COUNT(wide), translated, arguments);
    dh_tls.internal_depth--;
    if (length < 0)
        return DH_CRT_TOO_LONG;
    return __crt_narrow(message, DH_CRT_BUFFER, wide) ? message : DH_CRT_NOT_CONVERTIBLE;
}

static int report_wide(struct dh_crt_report report, const wchar_t *file, const wchar_t *format,
                       va_list arguments)
{
    int saved = errno;
    char message[DH_CRT_BUFFER];
    char name[DH_CRT_BUFFER];
    report.file = file ? __crt_narrow(name, sizeof name, file) : NULL;
    report.message = format ? format_wide(message, format, arguments) : NULL;
    errno = saved;
    return dh_crt_send(&report);
}

#define REPORT(file_name) \
    ((struct dh_crt_report){.type = type, .file = (file_name), .line = line, .frame = DH_FRAME_PTR})

int _VCrtDbgReportA(int type, void *caller, const char *file, int line, const char *module,
                    const char *format, va_list arguments)
{
    (void)caller, (void)module;
    return report_narrow(REPORT(file), format, arguments);
}

int _VCrtDbgReportW(int type, void *caller, const wchar_t *file, int line, const wchar_t *module,
                    const wchar_t *format, va_list arguments)
{
    (void)caller, (void)module;
    return report_wide(REPORT(NULL), file, format, arguments);
}

int _CrtDbgReport(int type, const char *file, int line, const char *module, const char *format, ...)
{
    (void)module;
    va_list arguments;
    va_start(arguments, format);
    int result = report_narrow(REPORT(file), format, arguments);
    va_end(arguments);
    return result;
}

int _CrtDbgReportW(int type, const wchar_t *file, int line, const wchar_t *module, const wchar_t *format, ...)
{
    (void)module;
    va_list arguments;
    va_start(arguments, format);
    int result = report_wide(REPORT(NULL), file, format, arguments);
    va_end(arguments);
    return result;
}
