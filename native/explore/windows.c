#include "explore/windows.h"

#include "base/memory.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "model/excuses.h"
#include "oracle/recovery.h"

static struct window {
    uint32_t point;
    uint32_t properties; /* 0 if none is open */
    bool has_failed;     /* at this point */
} *window;

void windows_init(void) {
    window = share(sizeof *window);
}

void windows_begin_leg(void) {
    *window = (struct window){0};
}

bool windows_excuse_image(void) {
    if (!excuses_exist()) {
        return false;
    }
    uint32_t point = history_present_point();
    if (point != window->point) {
        bool is_quiet =
            graph()->periods & PERIOD_STEPS && !graph()->flight_count && !graph()->checkpointing;
        bool stays = window->has_failed && point > window->point && !is_quiet;
        *window = (struct window){point, stays ? window->properties : 0, false};
    }
    uint32_t broken = recovery_outcome()->broken;
    window->properties |= broken ? excuses_near(point) : 0;
    /* A leak's window must not hide damage, and damage may show as a leak. */
    bool is_excused = broken && !(broken & ~window->properties);
    if (is_excused) {
        window->has_failed = true;
        recovery_excuse();
    }
    return is_excused;
}
