/* The literal text of Microsoft's debug heap. Programs parse it in report hooks, so it must not change. */
#ifndef DH_OUTPUT_CRT_TEXT_H
#define DH_OUTPUT_CRT_TEXT_H

#include "base/text.h"
#include "inspect/results.h"

#define DH_CRT_POINTER "0x%016" PRIX64

#define DH_CRT_LEAKS_FOUND "Detected memory leaks!\n"
#define DH_CRT_DUMP_BEGIN "Dumping objects ->\n"
#define DH_CRT_DUMP_END "Object dump complete.\n"
#define DH_CRT_TYPE_TOTAL "%zd bytes in %zd %s Blocks.\n"
#define DH_CRT_PEAK "Largest number used: %zd bytes.\n"
#define DH_CRT_TOTAL "Total allocations: %zd bytes.\n"
#define DH_CRT_VETO "Client hook %s failure.\n"
#define DH_CRT_VETO_AT "Client hook %s failure at file %s line %d.\n"
#define DH_CRT_LOCATION "\nMemory allocated at %s(%d).\n"
#define DH_CRT_BAD_TYPE "Error: memory allocation: bad memory block type.\n"

#define DH_CRT_TOO_LONG "_CrtDbgReport: String too long or IO Error"
#define DH_CRT_NOT_CONVERTIBLE "_CrtDbgReport: String too long or Invalid characters in String"
#define DH_CRT_SECOND_ASSERTION "Second Chance Assertion Failed: File %s, Line %d\n"

/* "Normal", "CRT" and so on. */
const char *dh_crt_type_name(unsigned type);

/* Writes Microsoft's message for an error. For an error at which Microsoft's heap would assert, it writes our
 * headline and returns false. */
bool dh_crt_write_error(struct dh_text *text, const struct dh_error *error);
/* The last line of _CrtCheckMemory's report on a damaged block. */
void dh_crt_write_location(struct dh_text *text, const struct dh_block_info *block);

/* The parts of a block's entry in a dump. Report hooks get each part in a separate call. */
void dh_crt_write_file(struct dh_text *text, const struct dh_block_info *block);
void dh_crt_write_block(struct dh_text *text, const struct dh_block_info *block);
enum { DH_CRT_DUMP_BYTES = 16 };
void dh_crt_write_data(struct dh_text *text, const uint8_t *bytes, size_t count);

#endif
