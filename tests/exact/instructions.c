/* Each ROW makes one kind of access to the last bytes of a block. The case's argument moves them all: with 0
 * they are valid, and with 1 each has its last byte outside. */
#include "cases.h"

#include <stdint.h>

enum { SIZE = 203 };

/* RDI is the address of `reach` bytes that end with the block. RSI has room for anything. The second argument
 * is the size that the report must give. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `code` must stay a string literal */
#define ROW(access, size, reach, code) \
    do { \
        char *block = calloc(1, SIZE); \
        char *at = block + SIZE - (reach) + number_argument(0); \
        const void *other = spare; \
        __asm__ volatile(code \
                         : "+D"(at), "+S"(other) \
                         : \
                         : "rax", "rbx", "rcx", "rdx", "xmm0", "xmm1", "xmm2", "memory", "cc"); \
        free(block); \
    } while (0)
/* NOLINTEND(bugprone-macro-parentheses) */

static int32_t spare[256] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};

CASE(general_instructions)
{
    ROW(read, 1, 1, "movzbl (%%rdi), %%eax");
    ROW(read, 2, 2, "cmpw $1, (%%rdi)");
    ROW(read, 4, 24, "mov $2, %%ecx; add 4(%%rdi, %%rcx, 8), %%eax");
    ROW(read, 8, 8, "cmp %%eax, %%eax; cmovne (%%rdi), %%rax");
    ROW(read, 8, 8, "lea -128(%%rsp), %%rsp; pushq (%%rdi); lea 136(%%rsp), %%rsp");
    ROW(read, 10, 10, "fldt (%%rdi); fstp %%st");
    ROW(read, 16, 16, "movups (%%rdi), %%xmm0");
    ROW(read, 8, 40, "mov (%%rdi), %%rax; mov 16(%%rdi), %%rcx; mov 32(%%rdi), %%rdx");
    ROW(read, 4, 12, "mov $70, %%eax; btl %%eax, (%%rdi)");
    ROW(read, 1, 10, "mov %%rdi, %%rbx; mov $9, %%eax; xlat");
    ROW(read, 1, 100, "xchg %%rsi, %%rdi; add $64, %%rdi; mov $100, %%ecx; rep movsb");
    ROW(read, 1, 100, "mov $1, %%eax; mov $100, %%ecx; repne scasb");
    ROW(write, 1, 1, "orb $0, (%%rdi)");
    ROW(write, 4, 4, "lock incl (%%rdi)");
    ROW(write, 8, 8, "xchg %%rax, (%%rdi)");
    ROW(write, 2, 2, "lock cmpxchg %%cx, (%%rdi)");
    ROW(write, 16, 16, "movups %%xmm0, (%%rdi)");
    ROW(write, 28, 28, "fnstenv (%%rdi); fldenv (%%rdi)");
    ROW(write, 8, 200, "mov $25, %%ecx; rep stosq");
    ROW(write, 1, 9, "mov $9, %%ecx; cmp %%eax, %%eax; repne stosb");
    ROW(write, 4, 4, "mov $9, %%ecx; std; rep stosl; cld");
    ROW(write, 1, 3, "mov $0x800000, %%eax; movd %%eax, %%xmm1; maskmovdqu %%xmm1, %%xmm0");
}

CASE(avx2_instructions)
{
    ROW(read, 32, 32, "vpaddb (%%rdi), %%ymm0, %%ymm0");
    ROW(read, 4, 4, "vbroadcastss (%%rdi), %%ymm0");
    ROW(read, 4, 8, "mov $-1, %%rax; vmovq %%rax, %%xmm1; vpmaskmovd (%%rdi), %%ymm1, %%ymm0");
    ROW(read, 4, 32,
        "vmovups (%%rsi), %%ymm2; vpcmpeqb %%ymm1, %%ymm1, %%ymm1; vpgatherdd %%ymm1, (%%rdi, %%ymm2, 4), "
        "%%ymm0");
    ROW(read, 4, 8,
        "vmovups (%%rsi), %%ymm2; mov $-1, %%rax; vmovq %%rax, %%xmm1; vpgatherdd %%ymm1, (%%rdi, %%ymm2, "
        "4), %%ymm0");
    ROW(write, 32, 32, "vmovups %%ymm0, (%%rdi)");
    ROW(write, 8, 8, "mov $-1, %%rax; vmovq %%rax, %%xmm1; vmaskmovpd %%ymm0, %%ymm1, (%%rdi)");
}

CASE(avx512_instructions)
{
    ROW(read, 64, 64, "vmovups (%%rdi), %%zmm0");
    ROW(read, 64, 128, "vmovups 64(%%rdi), %%zmm20");
    ROW(read, 4, 4, "vpaddd (%%rdi)%{1to16%}, %%zmm0, %%zmm0");
    ROW(read, 1, 5, "mov $31, %%eax; kmovd %%eax, %%k1; vmovdqu8 (%%rdi), %%zmm0%{%%k1%}");
    ROW(read, 4, 12, "mov $0x8101, %%eax; kmovd %%eax, %%k1; vpexpandd (%%rdi), %%zmm0%{%%k1%}");
    ROW(read, 4, 40,
        "vmovups (%%rsi), %%zmm18; mov $0x203, %%eax; kmovd %%eax, %%k2; vpgatherdd (%%rdi, %%zmm18, 4), "
        "%%zmm0%{%%k2%}");
    ROW(write, 2, 6, "mov $5, %%eax; kmovd %%eax, %%k3; vmovdqu16 %%ymm0, (%%rdi)%{%%k3%}");
    ROW(write, 4, 64,
        "vmovups (%%rsi), %%zmm2; kxnorw %%k1, %%k1, %%k1; vpscatterdd %%zmm0, (%%rdi, %%zmm2, 4)%{%%k1%}");
}

/* None of these is an error. */
/* Two of the four bytes are inside the block. */
#define LOAD_END_AND(code) \
    char *block = calloc(1, 6); \
    __asm__ volatile("mov 4(%0), %%eax; add (%0), %%ecx; " code \
                     : \
                     : "r"(block) \
                     : "rax", "rcx", "cc", "memory"); \
    free(block)

CASE(mask_off_the_excess)
{
    LOAD_END_AND("and $0xffff, %%eax");
}

CASE(widen_the_valid_part)
{
    LOAD_END_AND("movzwl %%ax, %%ecx");
}

CASE(mask_off_too_little)
{
    LOAD_END_AND("and $0xffffff, %%eax");
}

CASE(use_before_masking)
{
    LOAD_END_AND("add %%eax, %%ecx; and $0xffff, %%eax");
}

CASE(harmless_instructions)
{
    char *block = malloc(17);
    memset(block, 0, 17);
    __asm__ volatile(
        "movaps 16(%0), %%xmm0; mov 16(%0), %%rax; prefetcht0 64(%0); nopl 32(%0); lea 40(%0), %%rdi\n"
        "xor %%ecx, %%ecx; rep stosb; repe cmpsb"
        :
        : "r"(block)
        : "rax", "rcx", "rdi", "rsi", "xmm0", "memory", "cc");
    free(block);
}
