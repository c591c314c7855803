#include "explore/pace.h"

#include "base/memory.h"
#include "model/image.h"
#include "model/trace.h"
#include "sandbox/deadline.h"

enum {
    FREE_PARTS = 4 /* one in so many of the time may go anywhere */
};

static struct pace {
    uint64_t start_ns;
    uint64_t allowed_ns; /* 0 for no limit */
    uint32_t first_event;
    uint32_t section_count; /* 0 until it is needed */
    uint32_t sections_passed;
    uint32_t section_start;
    uint32_t section_end;
} *pace;

void pace_init(void) {
    pace = share(sizeof *pace);
}

void pace_begin(bool keeps_some) {
    uint64_t left_ns = deadline_left_ns();
    *pace = (struct pace){.start_ns = now_ns(),
                          .allowed_ns = keeps_some ? left_ns - left_ns / 3 : left_ns,
                          .first_event = image_position()};
}

static uint32_t end_of_section(uint32_t start) {
    uint32_t index = start + 1;
    while (index < trace_length() && events[index].kind < EVENT_OPEN) {
        index++;
    }
    return index;
}

/* How far the present position has got, from 0 to 1. */
static double progress(void) {
    if (!pace->section_count) {
        for (uint32_t index = pace->first_event; index < trace_length();
             index = end_of_section(index)) {
            pace->section_count++;
        }
        pace->section_start = pace->first_event;
        pace->section_end = end_of_section(pace->first_event);
    }
    while (pace->section_end < image_position()) {
        pace->sections_passed++;
        pace->section_start = pace->section_end;
        pace->section_end = end_of_section(pace->section_start);
    }
    double within = (double)(image_position() - pace->section_start) /
                    (pace->section_end - pace->section_start);
    return (pace->sections_passed + within) / greatest(pace->section_count, 1);
}

bool pace_is_behind(void) {
    uint64_t free_ns = pace->allowed_ns / FREE_PARTS;
    uint64_t used_ns = pace->allowed_ns ? now_ns() - pace->start_ns : 0;
    return used_ns > free_ns && used_ns - free_ns > progress() * (pace->allowed_ns - free_ns);
}
