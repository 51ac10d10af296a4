/* _CrtDbgReport and its kin: they format the program's message and hand it to the pipeline. */
#include "report/crt_text.h"
#include "runtime/api/entry.h"

#include <crtdbg/paths.h>

static int report_narrow(struct dh_crt_report report, const char *format, va_list arguments)
{
    char message[DH_CRT_MESSAGE_MAX + 1];
    dh_thread.private_depth++;
    int length = format ? vsnprintf(message, sizeof message, format, arguments) : 0;
    dh_thread.private_depth--;
    report.message = !format ? NULL : length < 0 || length > DH_CRT_MESSAGE_MAX ? DH_CRT_TOO_LONG : message;
    return dh_crt_send(&report);
}

/* In Microsoft's wide formats, %s and %c are wide, and %S, %C, %hs and %hc are narrow. */
static bool translate_format(wchar_t *out, const wchar_t *end, const wchar_t *format)
{
    while (*format && out + 2 < end) {
        if ((*out++ = *format++) != L'%')
            continue;
        while (*format && wcschr(L"0123456789.*$#+- '", *format) && out + 3 < end)
            *out++ = *format++;
        bool is_narrow = *format == L'h' && format[1] && wcschr(L"scSC", format[1]);
        format += is_narrow;
        if (!is_narrow && (*format == L's' || *format == L'c'))
            *out++ = L'l';
        if (*format)
            *out++ = *format == L'S' ? L's' : *format == L'C' ? L'c' : *format;
        format += *format != L'\0';
    }
    *out = L'\0';
    return !*format;
}

__attribute__((noinline)) static const char *format_wide(char *message, const wchar_t *format,
                                                         va_list arguments)
{
    wchar_t translated[wcsnlen(format, DH_CRT_BUFFER) * 3 / 2 + 4];
    wchar_t wide[DH_CRT_MESSAGE_MAX + 1];
    if (!translate_format(translated, translated + DH_COUNT(translated), format))
        return DH_CRT_TOO_LONG;
    dh_thread.private_depth++;
    int length = vswprintf(wide, DH_COUNT(wide), translated, arguments);
    dh_thread.private_depth--;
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
    ((struct dh_crt_report){.type = type, .file = (file_name), .line = line, .frame = DH_THIS_FRAME})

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
