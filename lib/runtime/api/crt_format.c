/* The _CrtDbgReport family. These format the program's message and pass it to crt_pipeline.h. */
#include "output/crt_text.h"
#include "runtime/api/entry.h"

#include <crtdbg/formats.h>
#include <crtdbg/paths.h>

__attribute__((noinline)) static const char *format_narrow(char *message, const char *format,
                                                           va_list arguments)
{
    size_t size = strnlen(format, DH_CRT_BUFFER);
    char translated[__CRT_TRANSLATED_SIZE(size)];
    if (size == DH_CRT_BUFFER)
        return DH_CRT_TOO_LONG;
    __crt_translate_format(translated, format, sizeof *format);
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
    wchar_t translated[__CRT_TRANSLATED_SIZE(wcsnlen(format, DH_CRT_BUFFER))];
    wchar_t wide[DH_CRT_MESSAGE_MAX + 1];
    if (wcsnlen(format, DH_CRT_BUFFER) == DH_CRT_BUFFER)
        return DH_CRT_TOO_LONG;
    __crt_translate_format(translated, format, sizeof *format);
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
