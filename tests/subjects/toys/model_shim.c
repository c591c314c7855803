/* What a test needs, beyond the crash model's own functions, to drive it through cffi. */
#include "model/image.h"
#include "model/search.h"
#include "model/trace.h"

void shim_init(void) {
    trace_init();
    shadow_init();
    image_init();
    search_init();
}

void shim_append(int kind, int flags, int thread, uint64_t location, uint64_t before,
                 uint64_t after) {
    trace_append((struct event){.kind = kind,
                                .flags = flags,
                                .thread = thread,
                                .location = location,
                                .before = before,
                                .after = after});
}

/* The list must live until the event has been followed. */
void shim_append_crash(int kind, uint32_t *lost, uint32_t lost_count) {
    struct crash crash = {.kind = kind, .point = trace_length(), .lost_count = lost_count};
    trace_end_in_crash(0, crash, lost);
}

bool shim_at_end(void) {
    return image_position() == trace_length();
}

uint64_t shim_word(uint64_t location) {
    struct page *page = shadow_find(location);
    return page ? *word_in(page, location) : 0;
}

void shim_reset(const struct fault *fault) {
    image_reset(*fault);
}
