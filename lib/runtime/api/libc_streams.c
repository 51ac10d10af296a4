/* Wrappers for the functions that give a stream a buffer, and for those that fill or flush that buffer. */
#define DH_WRAPPERS_NEED DH_NEEDED_FOR_GUARD_PAGES
#include "runtime/api/interpose.h"
#include "runtime/calls/io_check.h"

#define WRAP_SETVBUF(name, size) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        dh_track_setvbuf((const FILE *)a, (const char *)b, size, DH_CALLER(name)); \
        return DH_REAL(name)(DH_PASS_ARGS6); \
    }

#define WRAP_STREAM_CALL(symbol, name, stream, is_input) \
    DH_INTERPOSE_UNLESS(!dh_setvbuf_count, long, symbol, (DH_PASS_ARGS6), DH_ARGS6) \
    { \
        { \
            dh_check_stream((const FILE *)(stream), is_input, &(bool){false}, DH_CALLER(name)); \
        } \
        return DH_REAL(symbol)(DH_PASS_ARGS6); \
    }
#define WRAP_FFLUSH(name) WRAP_STREAM_CALL(name, name, a, false)
#define WRAP_GETC(symbol, name, stream) WRAP_STREAM_CALL(symbol, name, stream, true)

#define WRAP_SCANF(symbol, name, stream) \
    DH_INTERPOSE_VARIADIC(symbol) \
    { \
        (void)words; \
        dh_check_stream((const FILE *)(stream), true, &(bool){false}, (struct dh_call){frame, #name}); \
    }
/* glibc has variants for some C standards, whose names begin with `prefix`. */
#define WRAP_SCANF_FAMILY(prefix) \
    WRAP_SCANF(prefix##scanf, scanf, stdin) \
    WRAP_SCANF(prefix##fscanf, fscanf, words[0]) \
    WRAP_GETC(prefix##vfscanf, vfscanf, a)

#define WRAP_FREOPEN(name) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        { \
            dh_check_stream((const FILE *)c, false, &(bool){false}, DH_CALLER(freopen)); \
        } \
        DH_FORWARD_SYSCALL(name, freopen, STR, STR); \
    }

/* clang-format off */
WRAP_SETVBUF(setbuf, BUFSIZ)
WRAP_SETVBUF(setbuffer, (size_t)c)
WRAP_SETVBUF(setvbuf, (int)c == _IONBF ? 0 : (size_t)d)
WRAP_FFLUSH(fflush)
WRAP_FFLUSH(fflush_unlocked)
WRAP_FFLUSH(fclose)
WRAP_FFLUSH(pclose)
WRAP_FFLUSH(fseek)
WRAP_FFLUSH(fseeko)
WRAP_FFLUSH(fseeko64)
WRAP_FFLUSH(fsetpos)
WRAP_FFLUSH(fsetpos64)
WRAP_FFLUSH(rewind)
WRAP_GETC(getchar, getchar, stdin)
WRAP_GETC(getc, getc, a)
WRAP_GETC(_IO_getc, getc, a)
WRAP_GETC(__uflow, getc, a)
WRAP_GETC(fgetc, fgetc, a)
WRAP_GETC(getline, getline, c)
WRAP_GETC(getdelim, getdelim, d)
WRAP_GETC(__getdelim, getline, d)
WRAP_SCANF_FAMILY()
WRAP_SCANF_FAMILY(__isoc99_)
WRAP_SCANF_FAMILY(__isoc23_)
WRAP_FREOPEN(freopen)
WRAP_FREOPEN(freopen64)
/* clang-format on */
