/* Fuzzes the parser of DBGHEAP_OPTIONS. */
#include "options/options.h"

#include <stdlib.h>
#include <string.h>

static int complaints;

static void complain(const char *problem)
{
    if (!*problem || strchr(problem, '\n'))
        abort();
    complaints++;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct dh_options *options = calloc(1, sizeof *options);
    char *text = strndup((const char *)data, size);
    complaints = 0;
    dh_options_init(options);
    bool is_good = dh_options_parse(options, text, complain);
    if (is_good != !complaints || options->stacks > 64 || options->error_exitcode > 255)
        abort();
    free(text);
    free(options);
    return 0;
}
