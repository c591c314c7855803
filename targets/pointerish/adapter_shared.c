/* What the adapters of pointerish and pointerish-checkpoint share. A reference is an address. */
#include "crashtest.h"
#include "pma.h"

struct walk {
    void (*visit)(ct_ref ref, size_t size);
};

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    return (ct_ref)pma_malloc(size);
}

void ct_free(ct_ref ref) {
    pma_free((void *)ref);
}

ct_ref ct_get_root(void) {
    return (ct_ref)pma_get_root();
}

void ct_set_root(ct_ref ref) {
    pma_set_root((void *)ref);
}

static void visit_object(void *object, size_t size, void *context) {
    const struct walk *walk = context;
    walk->visit((ct_ref)object, size);
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    struct walk walk = {visit};
    pma_walk(visit_object, &walk);
}

const char *ct_check(void) {
    return pma_check();
}
