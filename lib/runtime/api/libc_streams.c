/* The functions that lend a stream a buffer, and those that fill or flush it without a buffer of their own.
 */
#include "runtime/api/syscall_wrapper.h"
#include "runtime/calls/streams.h"

#define LENDS(name, size) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        dh_track_setvbuf((const FILE *)a, (const char *)b, size, DH_CALLER(name)); \
        return DH_REAL(name)(DH_PASS_ARGS6); \
    }

#define USES_STREAM(symbol, name, stream, is_input) \
    DH_INTERPOSE_IF(dh_setvbuf_count, long, symbol, (DH_PASS_ARGS6), DH_ARGS6) \
    { \
        { \
            dh_check_stream((const FILE *)(stream), is_input, &(bool){false}, DH_CALLER(name)); \
        } \
        return DH_REAL(symbol)(DH_PASS_ARGS6); \
    }
#define FLUSHES(name) USES_STREAM(name, name, a, false)
#define READS(symbol, name, stream) USES_STREAM(symbol, name, stream, true)

#define SCANS_ONE(symbol, name, stream) \
    DH_INTERPOSE_VARIADIC(symbol) \
    { \
        (void)words; \
        dh_check_stream((const FILE *)(stream), true, &(bool){false}, (struct dh_call){frame, #name}); \
    }
/* Each standard of C has its own, whose names begin with `prefix`. */
#define SCANS(prefix) \
    SCANS_ONE(prefix##scanf, scanf, stdin) \
    SCANS_ONE(prefix##fscanf, fscanf, words[0]) \
    READS(prefix##vfscanf, vfscanf, a)

#define REOPENS(name) \
    DH_INTERPOSE(long, name, DH_ARGS6) \
    { \
        { \
            dh_check_stream((const FILE *)c, false, &(bool){false}, DH_CALLER(freopen)); \
        } \
        DH_FORWARD_SYSCALL(name, freopen, "ss", DH_PASS_ARGS6); \
    }

/* clang-format off */
LENDS(setbuf, BUFSIZ)
LENDS(setbuffer, (size_t)c)
LENDS(setvbuf, (int)c == _IONBF ? 0 : (size_t)d)
FLUSHES(fflush)
FLUSHES(fflush_unlocked)
FLUSHES(fclose)
FLUSHES(pclose)
FLUSHES(fseek)
FLUSHES(fseeko)
FLUSHES(fseeko64)
FLUSHES(fsetpos)
FLUSHES(fsetpos64)
FLUSHES(rewind)
READS(getchar, getchar, stdin)
READS(getc, getc, a)
READS(_IO_getc, getc, a)
READS(__uflow, getc, a)
READS(fgetc, fgetc, a)
READS(getline, getline, c)
READS(getdelim, getdelim, d)
READS(__getdelim, getline, d)
SCANS()
SCANS(__isoc99_)
#if __GLIBC_PREREQ(2, 38)
SCANS(__isoc23_)
#endif
REOPENS(freopen)
REOPENS(freopen64)
/* clang-format on */
