/* Nothing is flushed but at a checkpoint, which fills the older of two snapshots. */
#include "toy.h"

void toy_write(void *to, const void *from, size_t size) {
    memcpy(to, from, size);
}

static void publish(uint64_t snapshot) {
    heap->snapshot = snapshot;
    persist(&heap->snapshot, sizeof snapshot);
}

void toy_close(void) {
    uint64_t next = !heap->snapshot;
    if (BUG == PUBLISHES_FIRST) {
        publish(next);
    }
    memcpy(&heap->snapshots[next], &heap->now, sizeof heap->now);
    persist(&heap->snapshots[next], sizeof heap->now); /* the snapshot before its number */
    publish(next);
}

void ct_checkpoint(void) {
    if (BUG != CHECKPOINT_DOES_NOTHING) {
        toy_close();
    }
}

int toy_recover(void) {
    memcpy(&heap->now, &heap->snapshots[heap->snapshot], sizeof heap->now);
    return 0;
}
