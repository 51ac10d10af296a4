#include "launch.h"
#include "help.h"
#include "subcommands.h"

#include "base/executable.h"
#include "base/output_file.h"
#include "base/strings.h"
#include "inspect/suppressions.h"
#include "options/values.h"

#include <errno.h>
#include <fcntl.h>
#include <gelf.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

enum { NOT_EXECUTABLE = 126, NOT_FOUND = 127 };

static void fail_bad_variable(const char *problem)
{
    dh_fail(&dh_cli_arena, DH_OPTIONS_VARIABLE ": %s", problem);
}

struct dh_launch *dh_launch_create(void)
{
    struct dh_launch *launch = DH_ARENA_NEW(&dh_cli_arena, struct dh_launch);
    const char *inherited = getenv(DH_OPTIONS_VARIABLE) ? getenv(DH_OPTIONS_VARIABLE) : "";
    launch->settings.arena = launch->typed.arena = &dh_cli_arena;
    dh_options_init(&launch->options);
    dh_options_parse(&launch->options, inherited, fail_bad_variable);
    dh_put(&launch->settings, inherited);
    dh_put(&launch->typed, "");
    return launch;
}

/* Copies `text`, with `escape` before each character that is in `special`. */
static void put_escaped(struct dh_text *out, const char *text, const char *special, const char *escape)
{
    for (; *text; text++)
        dh_printf(out, "%s%c", strchr(special, *text) ? escape : "", *text);
}

char *dh_quote_setting(const char *name, const char *value)
{
    struct dh_text setting = {.arena = &dh_cli_arena};
    dh_printf(&setting, " %s=\"", name);
    put_escaped(&setting, value, "\"\\", "\\");
    dh_put(&setting, "\"");
    return setting.data;
}

static const char *made_absolute(const struct dh_option *option, const char *path)
{
    char directory[PATH_MAX];
    struct dh_text absolute = {.arena = &dh_cli_arena};
    bool is_refused = !*path || (option->kind == DH_FILE && strcmp(path, "-") == 0);
    if (is_refused || *path == '/' || !getcwd(directory, sizeof directory))
        return path;
    put_escaped(&absolute, directory, option->kind == DH_FILE ? "%" : "", "%");
    dh_printf(&absolute, "/%s", path);
    return absolute.data;
}

void dh_launch_set(struct dh_launch *launch, const char *setting)
{
    char problem[DH_PROBLEM_MAX];
    size_t length = strcspn(setting, "=");
    const struct dh_option *option = dh_option_find(setting, length);
    const char *value = setting[length] ? setting + length + 1 : NULL;
    if (option && value && (option->kind == DH_FILE || option->kind == DH_FILE_LIST)) {
        value = made_absolute(option, value);
        setting = dh_format("%s=%s", option->name, value);
    }
    if (!dh_options_apply(&launch->options, setting, problem) || !option)
        dh_fail(&dh_cli_arena, "%s", problem);
    dh_put(&launch->settings, value ? dh_quote_setting(option->name, value) : dh_format(" %s", option->name));
    if (launch->settings.length > DH_OPTIONS_TEXT_MAX - PATH_MAX)
        dh_fail(&dh_cli_arena, "the options are too long: the limit is %d bytes",
                DH_OPTIONS_TEXT_MAX - PATH_MAX);
}

/* Returns how many arguments it consumed. */
static int take_option(struct dh_launch *launch, char **argv)
{
    const char *setting = strcmp(*argv, "-q") == 0 ? "quiet" : *argv + strspn(*argv, "-");
    const struct dh_option *option = dh_option_find(setting, strlen(setting));
    bool takes_next = option && option->kind != DH_FLAG && option->kind != DH_GUARD_CHOICE && argv[1] &&
                      argv[2] && strcmp(argv[1], "--") != 0;
    if (takes_next)
        setting = dh_format("%s=%s", setting, argv[1]);
    dh_launch_set(launch, setting);
    if (dh_option_find(setting, strcspn(setting, "="))->kind != DH_FILE) {
        dh_put_shell_word(&launch->typed, dh_format("--%s", setting));
        dh_put(&launch->typed, " ");
    }
    return 1 + takes_next;
}

bool dh_launch_parse(struct dh_launch *launch, const char *command, char **argv,
                     int (*take_own)(const char *option, const char *next, void *context), void *context)
{
    while (*argv && **argv == '-' && strcmp(*argv, "--") != 0) {
        if (strcmp(*argv, "--help") == 0 || strcmp(*argv, "-h") == 0)
            return !dh_print_command_help(command);
        int taken = take_own ? take_own(*argv + strspn(*argv, "-"), argv[1], context) : 0;
        argv += taken ? taken : take_option(launch, argv);
    }
    launch->program = argv + (*argv && strcmp(*argv, "--") == 0);
    if (!*launch->program)
        dh_fail(&dh_cli_arena, "no program to run; use: dbgheap %s [OPTIONS] PROGRAM ARGS", command);
    return true;
}

static char *expanded(const char *pattern)
{
    char *path = dh_alloc(&dh_cli_arena, PATH_MAX, 1);
    if (!dh_expand_path(path, "", pattern, getpid()))
        dh_fail(&dh_cli_arena, "cannot write %.200s: %s", pattern, strerror(ENAMETOOLONG));
    return path;
}

void dh_write_named_file(const char *pattern, const char *content)
{
    struct dh_text text = {.arena = &dh_cli_arena};
    dh_put(&text, content);
    if (pattern)
        dh_save_output(expanded(pattern), O_APPEND, &text, NULL);
}

/* Each process gets a file that is named after its pid. Pids repeat, so those files are never emptied. */
static void use_json_directory(struct dh_launch *launch)
{
    char files[PATH_MAX];
    if (!dh_json_in_directory(files, launch->options.json))
        return;
    mkdir(expanded(launch->options.json), 0755);
    launch->options.json = dh_format("%s", files);
    launch->options.json_append = true;
}

static void require_harmless(const struct dh_launch *launch, const char *path)
{
    const char *refusal = dh_why_not_output(path, launch->options.suppressions, launch->program);
    if (!refusal)
        refusal = dh_why_not_output(path, (const char *[]){launch->path, "/dev/stdin", NULL}, NULL);
    if (refusal)
        dh_fail(&dh_cli_arena, "will not overwrite %.200s: %s; name another file, as in --json=FILE", path,
                refusal);
}

static void empty_file(const struct dh_options *options, const char *pattern)
{
    const char *path = expanded(pattern);
    bool is_json = pattern == options->json;
    bool keeps_content = is_json && options->json_append;
    int fd = dh_open_output(path, is_json ? 0 : O_TRUNC, DH_REPORT_MODE);
    if (fd < 0)
        dh_fail(&dh_cli_arena, "cannot write %s: %s", pattern, strerror(errno));
    bool is_shared = is_json && dh_start_shared_output(fd, keeps_content || dh_names_open_fd(path));
    close(fd);
    if (is_shared && !keeps_content && !options->quiet)
        dh_cli_info("notice: parallel runs share the JSON file, so this one adds to it; give --json-append "
                    "to be sure that none empties it");
    if (dh_path_has_pid(pattern) && !keeps_content)
        unlink(path); /* this only tested the path; the report may be from another pid */
}

/* Nothing is emptied unless all the files may be. */
static void prepare_files(struct dh_launch *launch)
{
    const struct dh_options *options = &launch->options;
    use_json_directory(launch);
    enum { FIRST_DOCUMENT = 2 }; /* those before it are only appended to */
    const char *patterns[] = {options->log_file, options->json, options->xml_file, options->html,
                              options->pprof};
    for (size_t i = 0; i < DH_COUNT(patterns); i++) {
        if (patterns[i])
            require_harmless(launch, expanded(patterns[i]));
        for (size_t other = 0; i >= FIRST_DOCUMENT && patterns[i] && other < i; other++)
            if (patterns[other] && strcmp(patterns[i], patterns[other]) == 0 &&
                !dh_starts_with(patterns[i], "/dev/") && !dh_names_open_fd(patterns[i]))
                dh_fail(&dh_cli_arena, "two outputs would overwrite each other in %.200s", patterns[i]);
    }
    for (size_t i = 0; i < DH_COUNT(patterns); i++)
        if (patterns[i] && !dh_starts_with(patterns[i], DH_FD_DIRECTORY))
            empty_file(options, patterns[i]);
}

static int report_exec_error(const char *name, int error)
{
    struct dh_text visible = {.arena = &dh_cli_arena};
    dh_put_escaped(&visible, name);
    dh_cli_info("%s: %s", visible.data,
                error == ENOENT && !strchr(name, '/') ? "command not found" : strerror(error));
    return error == ENOENT ? NOT_FOUND : NOT_EXECUTABLE;
}

static bool section_names(Elf *elf, Elf_Scn *section, unsigned type, const char *const *prefixes)
{
    GElf_Shdr header;
    if (!gelf_getshdr(section, &header) || header.sh_type != type)
        return false;
    Elf_Data *data = elf_getdata(section, NULL);
    GElf_Dyn entry;
    GElf_Sym symbol;
    for (int i = 0; type == SHT_DYNAMIC && gelf_getdyn(data, i, &entry); i++)
        if (entry.d_tag == DT_NEEDED &&
            dh_has_any_prefix(elf_strptr(elf, header.sh_link, entry.d_un.d_val), prefixes))
            return true;
    for (int i = 0; type != SHT_DYNAMIC && gelf_getsym(data, i, &symbol); i++)
        if (symbol.st_shndx != SHN_UNDEF &&
            dh_has_any_prefix(elf_strptr(elf, header.sh_link, symbol.st_name), prefixes))
            return true;
    return false;
}

/* Whether a section of this type needs a library, or defines a symbol, that starts with one of `prefixes`. */
static bool elf_names(Elf *elf, unsigned type, const char *const *prefixes)
{
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section));)
        if (section_names(elf, section, type, prefixes))
            return true;
    return false;
}

static bool has_sanitizer(Elf *elf)
{
    static const char *const libraries[] = {"libasan.",         "liblsan.",         "libtsan.", "libhwasan.",
                                            "libclang_rt.asan", "libclang_rt.tsan", NULL};
    static const char *const symbols[] = {"__asan_init", "__msan_init", "__tsan_init", "__lsan_init", NULL};
    /* The full symbol table can be huge, so it is read only for a program that has its own malloc. */
    return elf_names(elf, SHT_DYNAMIC, libraries) ||
           (elf_names(elf, SHT_DYNSYM, (const char *[]){"malloc", NULL}) &&
            (elf_names(elf, SHT_DYNSYM, symbols) || elf_names(elf, SHT_SYMTAB, symbols)));
}

static bool is_sanitized(const char *path)
{
    elf_version(EV_CURRENT);
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return false;
    Elf *elf = elf_begin(fd, ELF_C_READ_MMAP, NULL);
    bool has = elf && has_sanitizer(elf);
    elf_end(elf);
    close(fd);
    return has;
}

/* If the runtime cannot be preloaded, the program would run unchecked, and the lack of a report would look
 * like a clean run. */
static void require_preloadable(const char *path)
{
    char program[PATH_MAX];
    snprintf(program, sizeof program, "%s", path);
    const char *reason = dh_why_not_preloadable(program);
    if (!reason && is_sanitized(program))
        reason = "it is built with a sanitizer, which has its own malloc; use a build without -fsanitize";
    if (reason)
        dh_fail(&dh_cli_arena, "cannot check %.200s: %s", program, reason);
}

int dh_launch_prepare(struct dh_launch *launch)
{
    const struct dh_options *options = &launch->options;
    struct dh_suppressions suppressions = {0};
    for (size_t i = 0; i < options->suppression_count; i++)
        dh_suppressions_load(&dh_cli_arena, &suppressions, options->suppressions[i]);
    bool is_denied = false;
    launch->path = dh_find_program(*launch->program, &is_denied);
    if (!launch->path)
        return report_exec_error(*launch->program, is_denied ? EACCES : ENOENT);
    require_preloadable(launch->path);
    prepare_files(launch);
    return 0;
}

static const char *in_front_of(const char *value, const char *variable)
{
    const char *old = getenv(variable);
    return old && *old ? dh_format("%s:%s", value, old) : value;
}

void dh_each_preload_variable(void (*set)(const char *name, const char *value, void *context), void *context)
{
    char *library = dh_installed_file("lib/" DH_RUNTIME_NAME);
    if (strchr(library, ':'))
        dh_fail(&dh_cli_arena,
                "the loader cannot take %s, which has a colon in it; install dbgheap elsewhere", library);
    /* LD_PRELOAD splits at spaces and has no quoting. The search path does not split there. */
    if (strchr(library, ' ')) {
        *strrchr(library, '/') = '\0';
        set("LD_LIBRARY_PATH", in_front_of(library, "LD_LIBRARY_PATH"), context);
        library = DH_RUNTIME_NAME;
    }
    set("LD_PRELOAD", in_front_of(library, "LD_PRELOAD"), context);
}

static void set_variable(const char *name, const char *value, void *unused)
{
    (void)unused;
    setenv(name, value, 1);
}

/* The program replaces this process, so its pid, signals, terminal and exit status are what they would be
 * without dbgheap. */
int dh_launch_exec(const struct dh_launch *launch, const char *more)
{
    uint64_t nonce = 0;
    if (getrandom(&nonce, sizeof nonce, GRND_NONBLOCK) < 0)
        nonce = (uint64_t)getpid();
    dh_each_preload_variable(set_variable, NULL);
    setenv(DH_OPTIONS_VARIABLE, dh_format("%s%s", launch->settings.data, more), 1);
    setenv(DH_RUN_VARIABLE,
           dh_format("%d:%s/dbgheap-defect-%016" PRIx64, getpid(), dh_temporary_directory(), nonce), 1);
    execvp(launch->path, launch->program);
    return report_exec_error(*launch->program, errno);
}

/* For dbgheap gdb, whose debugger has made the program's name absolute. */
static int take_typed_name(const char *option, const char *next, void *name)
{
    (void)next;
    bool is_ours = dh_starts_with(option, "typed-as=");
    if (is_ours)
        *(const char **)name = option + strlen("typed-as=");
    return is_ours;
}

int dh_cli_run(char **argv)
{
    struct dh_launch *launch = dh_launch_create();
    char *typed = NULL;
    if (!dh_launch_parse(launch, "run", argv, take_typed_name, (void *)&typed))
        return 0;
    int status = dh_launch_prepare(launch);
    if (!status && typed && dh_is_same_file(dh_find_program(typed, &(bool){false}), launch->path))
        *launch->program = typed;
    return status ? status : dh_launch_exec(launch, "");
}
