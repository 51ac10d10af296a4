/* What one image of a process leaves to the next across exec: its errors, and its report files, which the
 * next one may have no right to open. They travel in a file under dh_handover_descriptor. */
#ifndef DH_PROCESS_HANDOVER_H
#define DH_PROCESS_HANDOVER_H

#include <stdbool.h>

/* Returns false if there is something to hand over, but no way. Withdraw it if the exec fails. */
bool dh_offer_handover(void);
void dh_withdraw_handover(void);

/* At the start, before the report files are opened. */
void dh_accept_handover(void);

#endif
