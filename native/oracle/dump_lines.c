#include "oracle/dump_lines.h"

#include <string.h>

/* A dump that was not kept has no lines. */
struct line {
    const char *start;
    size_t size; /* without its newline */
};

static const char *end_of(struct dump dump) {
    return dump.bytes ? dump.bytes + dump.size : NULL;
}

/* Go on to the next line that is not empty, if there is one. Begin with zeros. */
static bool next_line(struct dump dump, struct line *line) {
    const char *start = line->start ? line->start + line->size : dump.bytes;
    while (start != end_of(dump) && *start == '\n') {
        start++;
    }
    if (start == end_of(dump)) {
        return false;
    }
    const char *newline = memchr(start, '\n', end_of(dump) - start);
    *line = (struct line){start, (newline ? newline : end_of(dump)) - start};
    return true;
}

static bool are_equal(struct line one, struct line other) {
    return one.size == other.size && memcmp(one.start, other.start, one.size) == 0;
}

/* Dumps have a fixed order, so the search goes on from `last`, which is where one was last found.
 */
static bool find_line(struct dump dump, struct line sought, struct line *last) {
    for (struct line line = *last; next_line(dump, &line);) {
        if (are_equal(line, sought)) {
            *last = line;
            return true;
        }
    }
    return false;
}

static bool has_line(struct dump dump, struct line sought) {
    return find_line(dump, sought, &(struct line){0});
}

/* Go on to the next line of `dump` that `other` lacks. `last` is as for find_line. */
static bool next_line_beyond(struct dump dump, struct dump other, struct line *line,
                             struct line *last) {
    while (next_line(dump, line)) {
        if (!find_line(other, *line, last) && !has_line(other, *line)) {
            return true;
        }
    }
    return false;
}

static size_t count_beyond(struct dump dump, struct dump other) {
    size_t count = 0;
    for (struct line line = {0}, last = {0}; next_line_beyond(dump, other, &line, &last);) {
        count++;
    }
    return count;
}

size_t lines_differing(struct dump one, struct dump other) {
    return greatest(count_beyond(one, other), count_beyond(other, one));
}

bool lines_lack_change(struct dump before, struct dump after, struct dump wanted, struct dump got) {
    size_t added = 0;
    size_t removed = 0;
    bool lacks_added = false;
    if (!before.bytes || !after.bytes || !wanted.bytes) {
        return false;
    }
    for (struct line line = {0}, last = {0}; next_line_beyond(after, before, &line, &last);
         added++) {
        bool has_lasted = has_line(wanted, line);
        if (has_lasted && has_line(got, line)) {
            return false;
        }
        lacks_added |= has_lasted;
    }
    for (struct line line = {0}, last = {0}; next_line_beyond(before, after, &line, &last);
         removed++) {
        if (has_line(got, line) && !has_line(wanted, line)) {
            return true;
        }
    }
    return lacks_added && added > removed;
}
