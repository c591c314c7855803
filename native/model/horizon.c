#include "model/horizon.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "model/image.h"
#include "model/shadow.h"
#include "model/trace.h"

enum {
    MOST_LINES = 96
};

static struct {
    uint32_t end; /* 0 for none */
    uint32_t line_count;
    uint64_t lines[MOST_LINES];
} *horizon;

void horizon_init(void) {
    horizon = share(sizeof *horizon);
}

static bool may_pass(const struct event *event) {
    return event->kind < EVENT_FILE || event->kind == EVENT_END;
}

/* The last event that a crash point may come before, short of the next op or too many stores. */
static uint32_t find_end(void) {
    uint32_t end = 0;
    uint32_t lines = 0;
    for (uint32_t index = image_position() + 1;
         index < trace_length() && may_pass(&events[index - 1]); index++) {
        const struct event *event = &events[index];
        bool same_line =
            event[-1].kind == EVENT_STORE && (event[-1].location ^ event->location) < LINE_BYTES;
        lines += event->kind == EVENT_STORE && !same_line;
        if (lines >= MOST_LINES) {
            break;
        }
        end = event->kind >= EVENT_CLFLUSH && event->kind != EVENT_END ? index : end;
    }
    return end;
}

void horizon_set(void) {
    horizon_clear();
    horizon->end = find_end();
    for (uint32_t index = image_position(); index < horizon->end; index++) {
        if (events[index].kind == EVENT_STORE) {
            uint64_t location = round_down(events[index].location, LINE_BYTES);
            struct page *page = shadow_page(location);
            if (!line_in(page, location)->ahead) {
                INVARIANT(horizon->line_count < MOST_LINES);
                horizon->lines[horizon->line_count++] = location;
                page->lines_ahead++;
                image_tell_of_line(location, true);
            }
            line_in(page, location)->ahead |= (uint64_t)trace_written_bytes(index)
                                              << events[index].location % LINE_BYTES;
        }
    }
}

/* The shadow may have been cleared since. */
void horizon_clear(void) {
    for (; horizon->line_count; horizon->line_count--) {
        uint64_t location = horizon->lines[horizon->line_count - 1];
        struct page *page = shadow_find(location);
        if (page && line_in(page, location)->ahead) {
            line_in(page, location)->ahead = 0;
            page->lines_ahead--;
            image_tell_of_line(location, false);
        }
    }
    horizon->end = 0;
}

bool horizon_is_ahead(void) {
    return horizon->end && image_position() <= horizon->end;
}
