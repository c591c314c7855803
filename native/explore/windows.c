#include "explore/windows.h"

#include "base/memory.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "model/excuses.h"
#include "oracle/recovery.h"

static struct window {
    uint32_t point;
    bool has_failed; /* at this point */
    struct excuse_set open;
} *window;

void windows_init(void) {
    window = share(sizeof *window);
}

void windows_begin_leg(void) {
    *window = (struct window){0};
}

static void move_to(uint32_t point) {
    bool is_quiet =
        graph()->periods & PERIOD_STEPS && !graph()->flight_count && !graph()->checkpointing;
    if (!window->has_failed || point < window->point || is_quiet) {
        window->open = (struct excuse_set){0};
    }
    window->point = point;
    window->has_failed = false;
}

bool windows_excuse_image(void) {
    if (!excuses_exist()) {
        return false;
    }
    const struct outcome *outcome = recovery_outcome();
    uint32_t excused = 0;
    if (history_present_point() != window->point) {
        move_to(history_present_point());
    }
    if (outcome->broken) {
        excuses_add_near(window->point, &window->open);
    }
    for (enum property property = 0; property < PROPERTY_COUNT; property++) {
        const struct finding *finding = &outcome->findings[property];
        if (!(outcome->broken & BIT(property))) {
            continue;
        }
        bool is_in_window = excuses_allow(&window->open, property, finding);
        window->has_failed |= is_in_window;
        if (is_in_window || excuses_allow_anywhere(property, finding)) {
            excused |= BIT(property);
        }
    }
    if (excused) {
        recovery_excuse(excused);
    }
    return excused;
}
