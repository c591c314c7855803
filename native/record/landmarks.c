#include "record/landmarks.h"

#include "base/memory.h"
#include "base/setup.h"
#include "model/trace.h"
#include "sandbox/libraries.h"
#include <string.h>

enum {
    MAX_LANDMARKS = 1 << 14,
    MAX_HINTS = 1 << 10,
    MAX_PLACES = 1 << 11,
    SLOTS = 1 << 16,
    LEAST_HINT = 16,
    MOST_OVERHEAD = 128, /* bytes that a header and rounding add to a size */
    MOST_SHIFT = 12
};

static const uint64_t UNSET = (uint64_t)FEEDBACK_UNSET << 32 | FEEDBACK_UNSET;

static struct {
    bool wanted;
    bool listening;
    uint32_t request;
    uint32_t count;
    uint32_t hint_count;
    uint32_t place_count;
    struct slot {
        uint32_t key;
        uint32_t request;
    } slots[SLOTS];
    struct landmark list[MAX_LANDMARKS];
    struct hint hints[MAX_HINTS];
    struct stopping_place places[MAX_PLACES];
} *found;

static struct {
    uint32_t event;
    uint64_t size;
} stretch;

void landmarks_init(void) {
    found = share(sizeof *found);
}

void landmarks_begin(bool wanted) {
    found->wanted = wanted;
    found->listening = false;
    found->request++;
    found->count = 0;
    found->hint_count = 0;
    found->place_count = 0;
}

bool landmarks_are_wanted(void) {
    return found->wanted;
}

void landmarks_listen(bool listening) {
    found->listening = listening && found->wanted;
}

bool landmarks_are_heard(void) {
    return found->listening;
}

static bool is_new(uint32_t key) {
    size_t index = key / 2 % SLOTS;
    for (; found->slots[index].request == found->request; index = (index + 1) % SLOTS) {
        if (found->slots[index].key == key) {
            return false;
        }
    }
    found->slots[index] = (struct slot){key, found->request};
    return true;
}

bool landmarks_add(enum landmark_kind kind, uint64_t hash, uint32_t in_stretch) {
    bool minor = kind >= MINOR_LANDMARKS;
    uint32_t key = (uint32_t)mix(hash, kind) << 1 | minor;
    if (!found->wanted || found->count >= (uint32_t)MAX_LANDMARKS >> minor || !is_new(key)) {
        return false;
    }
    found->list[found->count++] = (struct landmark){key, in_stretch};
    return true;
}

void landmarks_add_place(struct stopping_place place) {
    uint32_t age = magnitude(place.step + place.round) / 2;
    if (found->place_count < MAX_PLACES && is_new(mix(place.key, age))) {
        found->places[found->place_count++] = place;
    }
}

static void add_hint(uint64_t comparison, bool about_size, uint64_t size) {
    uint32_t key = (uint32_t)mix(comparison, SLOTS) << 1 | about_size;
    if (size >= LEAST_HINT && size <= least(setup()->heap_size, UINT32_MAX) &&
        found->hint_count < MAX_HINTS && is_new(key)) {
        found->hints[found->hint_count++] = (struct hint){key, size};
    }
}

/* If one operand is the size, give or take a header and a unit, the other is a size to try. */
static void hint_by_size(uint64_t comparison, uint64_t own, uint64_t other) {
    uint64_t size = stretch.size;
    uint32_t shift = magnitude(size / greatest(own, 1) * 3 / 4);
    if (own + MOST_OVERHEAD - size <= 2 * MOST_OVERHEAD) {
        add_hint(comparison, true, size + other - own);
    } else if (own > 1 && shift <= MOST_SHIFT && (size >> shift) + 2 - own <= 4) {
        add_hint(comparison, true, other << shift);
    }
}

static uint64_t gap(uint64_t one, uint64_t other) {
    return one > other ? one - other : other - one;
}

/* A comparison of 32 bits leaves the upper half of its first word unset. */
static uint64_t take_comparison(const struct compared *comparison, uint64_t name,
                                uint32_t in_stretch) {
    bool narrow = comparison->operands[0] >> 32 == FEEDBACK_UNSET;
    uint64_t first = narrow ? (uint32_t)comparison->operands[0] : comparison->operands[0];
    uint64_t second = comparison->operands[1];
    uint64_t outcome = mix(name, (first > second) + (first >= second));
    if ((first | second) >> LOCATION_BITS && first != second) {
        return 0; /* addresses, or hashes */
    }
    landmarks_add(LANDMARK_OUTCOME, outcome, in_stretch);
    uint32_t distance = magnitude(gap(first, second));
    landmarks_add(LANDMARK_DISTANCE, mix(outcome, distance), in_stretch);
    if (stretch.size > MOST_OVERHEAD) {
        bool swaps = gap(second, stretch.size) < gap(first, stretch.size);
        hint_by_size(name, swaps ? second : first, swaps ? first : second);
        hint_by_size(name, swaps ? first : second, swaps ? second : first);
    }
    add_hint(name, false, second);
    return outcome;
}

/* Where a library's translation notes what its code did. */
struct feedback {
    uint64_t *counter_words; /* eight counters in each */
    size_t word_count;
    struct compared *comparisons;
    size_t comparison_count;
};

static struct feedback feedback_of(size_t library) {
    static uint64_t none;
    const struct translation *translation = library_number(library)->translation;
    if (!translation || library_number(library)->is_helper) {
        return (struct feedback){.counter_words = &none};
    }
    return (struct feedback){translation_part(translation, translation->counters),
                             round_up(translation->counters.size, WORD_BYTES) / WORD_BYTES,
                             translation_part(translation, translation->comparisons),
                             translation->comparisons.size / sizeof(struct compared)};
}

static uint64_t name_in(size_t library, size_t index) {
    return (uint64_t)library << 32 | index;
}

/* Returns a hash of the set of blocks that ran. */
static uint64_t take_blocks(enum landmark_kind kind, uint32_t in_stretch) {
    uint64_t path = 0;
    for (size_t library = 0; library < libraries_count(); library++) {
        struct feedback tables = feedback_of(library);
        for (size_t word = 0; word < tables.word_count; word++) {
            uint64_t counters = tables.counter_words[word];
            for (size_t index = word * WORD_BYTES; counters; counters >>= 8, index++) {
                uint8_t count = counters;
                if (count) {
                    path = mix(path, name_in(library, index));
                    uint32_t bucket = kind == LANDMARK_BLOCK ? magnitude(count) : 0;
                    landmarks_add(kind, mix(name_in(library, index), bucket), in_stretch);
                }
            }
        }
    }
    return path;
}

static void clear_blocks(void) {
    for (size_t library = 0; library < libraries_count(); library++) {
        struct feedback tables = feedback_of(library);
        memset(tables.counter_words, 0, tables.word_count * WORD_BYTES);
    }
}

/* Returns a hash of the outcomes of those that ran. */
static uint64_t take_comparisons(uint32_t in_stretch) {
    uint64_t outcomes = 0;
    for (size_t library = 0; library < libraries_count(); library++) {
        struct feedback tables = feedback_of(library);
        for (size_t index = 0; index < tables.comparison_count; index++) {
            if (tables.comparisons[index].operands[0] != UNSET) {
                outcomes += take_comparison(&tables.comparisons[index], name_in(library, index),
                                            in_stretch);
            }
        }
    }
    return outcomes;
}

static void clear_comparisons(void) {
    for (size_t library = 0; library < libraries_count(); library++) {
        struct feedback tables = feedback_of(library);
        for (size_t index = 0; index < tables.comparison_count; index++) {
            tables.comparisons[index].operands[0] = UNSET;
        }
    }
}

void landmarks_start_stretch(uint32_t event, uint64_t size) {
    if (!found->listening) {
        return;
    }
    if (stretch.event && events[event].kind != EVENT_OPEN) {
        uint64_t path =
            take_blocks(LANDMARK_BLOCK, stretch.event) + take_comparisons(stretch.event);
        landmarks_add(LANDMARK_PATH, mix(path, magnitude(stretch.size) / 2), stretch.event);
    }
    clear_blocks();
    clear_comparisons();
    stretch.event = event;
    stretch.size = size;
}

void landmarks_start_recovery(uint32_t in_stretch) {
    clear_blocks();
    if (found->wanted && in_stretch) {
        clear_comparisons();
        stretch.size = 0;
    }
}

/* This runs for every recovery, so it only looks at single blocks when their set is new. */
uint64_t landmarks_end_recovery(uint32_t in_stretch) {
    uint64_t path = 0;
    for (size_t library = 0; library < libraries_count(); library++) {
        struct feedback tables = feedback_of(library);
        for (size_t word = 0; word < tables.word_count; word++) {
            uint64_t counters = tables.counter_words[word];
            if (counters) {
                path += mix(nonzero_bytes(counters), name_in(library, word));
            }
        }
    }
    if (in_stretch && landmarks_add(LANDMARK_RECOVERY_PATH, path, in_stretch)) {
        take_blocks(LANDMARK_RECOVERY_BLOCK, in_stretch);
        take_comparisons(in_stretch);
    }
    return path;
}

void landmarks_count(struct reply *reply) {
    reply->landmark_count = found->count;
    reply->hint_count = found->hint_count;
    reply->place_count = found->place_count;
}

void landmarks_write(FILE *stream) {
    fwrite(found->list, sizeof *found->list, found->count, stream);
    fwrite(found->hints, sizeof *found->hints, found->hint_count, stream);
    fwrite(found->places, sizeof *found->places, found->place_count, stream);
}
