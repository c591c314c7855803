/* Recovery marks what is reachable, and helper threads sweep a share of the slots each. With
 * ONE_SHIRKS the last one does not. */
#include "toy.h"

#include <threads.h>

enum {
    HELPERS = 2
};

static bool marked[SLOTS];
static pthread_barrier_t marking_done;

static void mark(ct_ref ref) {
    if (ref && !marked[slot_of(ref)]) {
        marked[slot_of(ref)] = true;
        for (size_t index = 0; index < refs_of(slot_of(ref)); index++) {
            mark(((ct_ref *)heap->now.slots[slot_of(ref)])[index]);
        }
    }
}

static int sweep(void *argument) {
    size_t share = (size_t)argument;
    pthread_barrier_wait(&marking_done);
#ifdef ONE_SHIRKS
    if (share == HELPERS - 1) {
        return share;
    }
#endif
    for (size_t slot = share; slot < SLOTS; slot += HELPERS) {
        if (size_of(slot) && !marked[slot]) {
            set_state(slot, 0, 0);
        }
    }
    return share;
}

int toy_recover(void) {
    thrd_t helpers[HELPERS];
    int wrong = 0;
    pthread_barrier_init(&marking_done, NULL, HELPERS + 1);
    for (size_t share = 0; share < HELPERS; share++) {
        thrd_create(&helpers[share], sweep, (void *)share);
    }
    mark(heap->now.root);
    pthread_barrier_wait(&marking_done);
    for (int share = 0; share < HELPERS; share++) {
        int result;
        thrd_join(helpers[share], &result);
        wrong += result != share;
    }
    return wrong;
}
