/* The allocator from `crashtest init`, which harms an old object once many slots are in use. By
 * then earlier recoveries have found that object right. HARM in the environment says how. */
#define ct_open sound_open
#define ct_alloc sound_alloc
#define ct_free sound_free
#include "allocator.c"
#undef ct_open
#undef ct_alloc
#undef ct_free

#include <stdlib.h>
#include <string.h>

enum {
    MANY = 20,
    OLD_POOL = 2,
    OLD_BYTE = 900,
    NOTE = 2048,  /* in the header's page: what to mend the old byte with */
    LAST_REFS = 3 /* only the workload's last object has so many, and none that a check allocates */
};

static bool is_due(const char *harm) {
    return __builtin_popcountll(heap->used[0]) >= MANY && strcmp(getenv("HARM"), harm) == 0;
}

static char *old_byte(void) {
    return ct_addr(slot_ref(OLD_POOL, 0) + OLD_BYTE);
}

static void put(char *byte, char value) {
    *byte = value;
    persist(byte, 1);
}

int ct_open(const char *dir, size_t size) {
    int result = sound_open(dir, size);
    char note = *(char *)ct_addr(NOTE);
    if (note || is_due("opening")) {
        put(old_byte(), note);
    }
    return result;
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    if (refs == LAST_REFS) {
        char right = *old_byte();
        put(ct_addr(NOTE), is_due("mended-at-first") ? right : 0);
        if (is_due("lasting") || is_due("brief") || is_due("mended-at-first")) {
            put(old_byte(), 0);
        }
        if (is_due("brief")) {
            put(old_byte(), right);
        }
    }
    ct_ref ref = sound_alloc(size, refs);
    if (refs == LAST_REFS) {
        put(ct_addr(NOTE), 0);
    }
    return ref;
}

void ct_free(ct_ref ref) {
    if (is_due("freeing")) {
        put(old_byte(), 0);
    }
    sound_free(ref);
}

/* These harms change no line: the object should have changed, and has not. */
void ct_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    const char *harm = ref == slot_ref(OLD_POOL, 0) ? "no-stamp" : "no-link";
    if (size != sizeof(ct_ref) || !is_due(harm)) {
        memcpy(ct_addr(ref + offset), from, size);
        persist(ct_addr(ref + offset), size);
    }
}
