/* A heap with no seal is formatted. One with a seal is trusted, though after a kill the seal may be
 * only in the cache, unless recovery FLUSHES_AGAIN. */
#include "toy.h"

int toy_recover(void) {
    uint64_t *seal = &heap->log[0].offset; /* on a line that nothing else flushes */
    if (!*seal) {
        memset(&heap->now, 0, offsetof(struct contents, slots));
        persist(&heap->now, offsetof(struct contents, slots)); /* the format before its seal */
        *seal = 1;
        persist(seal, sizeof *seal);
    }
#ifdef FLUSHES_AGAIN
    persist(&heap->now, sizeof heap->now);
    persist(seal, sizeof *seal);
#endif
    return 0;
}
