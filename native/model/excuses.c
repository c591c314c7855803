#include "model/excuses.h"

#include "base/memory.h"
#include "model/trace.h"
#include <ctype.h>

static struct {
    uint32_t count;
    bool leaks_are_aside;
    struct excuse list[MAX_EXCUSES];
} *excuses;

void excuses_init(void) {
    excuses = share(sizeof *excuses);
}

struct excuse *excuses_load(uint32_t count) {
    excuses->count = count;
    excuses->leaks_are_aside = false;
    return excuses->list;
}

static bool is_in_force(const struct excuse *excuse) {
    return !(excuse->is_for_leak && excuses->leaks_are_aside);
}

bool excuses_exist(void) {
    for (uint32_t index = 0; index < excuses->count; index++) {
        if (is_in_force(&excuses->list[index])) {
            return true;
        }
    }
    return false;
}

bool excuses_are_for_leaks(void) {
    for (uint32_t index = 0; index < excuses->count; index++) {
        if (excuses->list[index].is_for_leak) {
            return true;
        }
    }
    return false;
}

void excuses_set_leaks_aside(bool aside) {
    excuses->leaks_are_aside = aside;
}

static bool applies(const struct excuse *excuse, uint32_t event) {
    return is_in_force(excuse) && events[event].site &&
           trace_site_starts_with(events[event].site, &excuse->site);
}

bool excuses_keep_change(uint32_t event) {
    for (uint32_t index = 0; index < excuses->count; index++) {
        if (!excuses->list[index].properties && applies(&excuses->list[index], event)) {
            return true;
        }
    }
    return false;
}

/* The first word of a write that makes its file grow is joined too, but to that growth. */
static bool is_later_word(uint32_t store) {
    uint8_t flags = events[store].flags | flags_under_kill(&events[store]);
    return flags & (FLAG_JOINED | FLAG_SAME_COPY) && events[store - 1].kind == EVENT_STORE;
}

bool excuses_keep(uint32_t event) {
    return events[event].kind == EVENT_STORE && !is_later_word(event) && excuses_keep_change(event);
}

static bool is_targets_change(uint32_t event) {
    return (events[event].kind == EVENT_STORE || changes_files(&events[event])) &&
           events[event].site;
}

/* Words that have a digit in them are left out. */
static uint64_t hash_of_words(const char *text) {
    uint64_t hash = 0;
    while (*text) {
        uint64_t with_word = hash;
        bool has_digit = false;
        for (; isalnum((unsigned char)*text); text++) {
            with_word = mix(with_word, *text);
            has_digit |= isdigit((unsigned char)*text) != 0;
        }
        hash = has_digit ? hash : with_word;
        text += *text != '\0';
    }
    return hash;
}

static bool is_death(const struct finding *finding) {
    return finding->reason <= REASON_DEADLOCK;
}

uint32_t excuses_symptom_of(const struct finding *finding) {
    uint64_t hash = finding->reason;
    for (int depth = 0; is_death(finding) && depth < SITE_DEPTH; depth++) {
        hash = mix(hash, finding->site.frames[depth]);
    }
    if (is_death(finding) || finding->reason == REASON_OPEN_FAILED) {
        hash = mix(hash, finding->actual);
    }
    if (finding->reason == REASON_CHECK_FAILED) {
        hash = mix(hash, hash_of_words(finding->text));
    }
    return mix(hash, 0) | 1;
}

void excuses_add_near(uint32_t point, struct excuse_set *set) {
    uint32_t before = point - 1;
    uint32_t after = point;
    while (before && !is_targets_change(before)) {
        before--;
    }
    while (after < trace_length() && !is_targets_change(after)) {
        after++;
    }
    for (uint32_t index = 0; index < excuses->count; index++) {
        const struct excuse *excuse = &excuses->list[index];
        set->has[index] |=
            applies(excuse, before) || (after < trace_length() && applies(excuse, after));
    }
}

static bool allows(const struct excuse *excuse, enum property property,
                   const struct finding *finding) {
    if (!(excuse->properties & BIT(property))) {
        return false;
    }
    if (excuse->symptom) {
        return excuse->symptom == excuses_symptom_of(finding);
    }
    return !is_death(finding) || finding->phase != PHASE_OPEN;
}

bool excuses_allow(const struct excuse_set *set, enum property property,
                   const struct finding *finding) {
    for (uint32_t index = 0; index < excuses->count; index++) {
        if (set->has[index] && allows(&excuses->list[index], property, finding)) {
            return true;
        }
    }
    return false;
}

bool excuses_allow_anywhere(enum property property, const struct finding *finding) {
    for (uint32_t index = 0; index < excuses->count; index++) {
        const struct excuse *excuse = &excuses->list[index];
        if (!excuse->site.frames[0] && allows(excuse, property, finding)) {
            return true;
        }
    }
    return false;
}
