#include "record/changed_lines.h"

#include <limits.h>
#include <string.h>

enum {
    LINES = 1 << 16,
    WORD_BITS = WORD_BYTES * CHAR_BIT
};

_Static_assert(MOST_BYTES_ASKED_ABOUT / LINE_BYTES + 1 + CHAR_BIT <= WORD_BITS,
               "the bits of a range can be loaded together");

/* The last word repeats the first, for a range that goes round. */
static uint8_t bits[LINES / CHAR_BIT + WORD_BYTES];

void changed_lines_add(uint64_t location) {
    size_t line = location / LINE_BYTES % LINES;
    bits[line / CHAR_BIT] |= BIT(line % CHAR_BIT);
    if (line < WORD_BITS) {
        bits[(LINES + line) / CHAR_BIT] |= BIT(line % CHAR_BIT);
    }
}

void changed_lines_add_all(void) {
    memset(bits, UINT8_MAX, sizeof bits);
}

void changed_lines_clear(void) {
    memset(bits, 0, sizeof bits);
}

inline bool changed_lines_touch(uint64_t location, size_t size) {
    if (size > MOST_BYTES_ASKED_ABOUT) {
        return true;
    }
    size_t line = location / LINE_BYTES % LINES;
    size_t count = (location % LINE_BYTES + size + LINE_BYTES - 1) / LINE_BYTES;
    uint64_t word;
    memcpy(&word, bits + line / CHAR_BIT, sizeof word);
    return word >> line % CHAR_BIT << (WORD_BITS - count);
}
