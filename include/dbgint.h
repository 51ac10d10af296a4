/* The block header and the variables that lead to it, for programs and debuggers that walk the heap. */
#ifndef DBGHEAP_DBGINT_H
#define DBGHEAP_DBGINT_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Guard bytes in front of a block's data. */
#define nNoMansLandSize 4

/* Lies directly before the data of every block. Read it freely; a write to it is reported as damage. */
typedef struct _CrtMemBlockHeader {
    struct _CrtMemBlockHeader *pBlockHeaderNext; /* the next older block, or NULL */
    struct _CrtMemBlockHeader *pBlockHeaderPrev; /* the next newer block, or NULL */
    const char *szFileName;                      /* as given to a _dbg function, or NULL */
    int nLine;
    unsigned nAllocStack; /* id of the allocation stack, or 0 */
    size_t nDataSize;
    int nBlockUse;       /* block type and subtype */
    unsigned nFreeStack; /* id of the stack that freed it, or 0 */
    long lRequest;       /* allocation number */
    unsigned nChecksum;  /* of the header's address and every field above */
    unsigned char gap[nNoMansLandSize];
} _CrtMemBlockHeader;

/* From a header to its data, and back. */
#define pbData(header) ((unsigned char *)((_CrtMemBlockHeader *)(header) + 1))
#define pHdr(data) ((_CrtMemBlockHeader *)(data)-1)

/* The newest block and the oldest. Walk the list only while no other thread allocates. */
extern _CrtMemBlockHeader *_pFirstBlock;
extern _CrtMemBlockHeader *_pLastBlock;

/* The number that the next allocation gets. */
extern long _lRequestCurr;

#ifdef __cplusplus
}
#endif

#endif
