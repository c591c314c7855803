/* Lets the transactions of transactions.c be aborted, by rolling back as recovery does. */
#include "toy.h"

void ct_abort(void) {
    if (BUG != ABORT_COMMITS) {
        toy_recover();
    }
    ct_commit();
}
