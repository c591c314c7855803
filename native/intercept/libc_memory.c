/* Stand-ins for libc's functions that read or write memory. libc has no hooks, so these report what
 * such a call does to the heap. */
#include "emulate/access.h"
#include "intercept/interceptors.h"
#include "intercept/unfollowed.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/mapping_table.h"
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_BYTEWISE = 256 /* of formatted text; the rest is stored as one copy */
};

static void *on_mempcpy(void *to, const void *from, size_t size) {
    return (char *)access_copy(to, from, size) + size;
}

static void on_bzero(void *to, size_t size) {
    access_fill(to, 0, size);
}

static void on_bcopy(const void *from, void *to, size_t size) {
    access_copy(to, from, size);
}

static int on_memcmp(const void *one, const void *other, size_t size) {
    access_read(one, size);
    access_read(other, size);
    return memcmp(one, other, size);
}

static void *on_memchr(const void *start, int byte, size_t size) {
    char *found = memchr(start, byte, size);
    access_read(start, found ? (size_t)(found - (const char *)start) + 1 : size);
    return found;
}

static size_t on_strnlen(const char *text, size_t limit) {
    size_t length = strnlen(text, limit);
    access_read(text, least(length + 1, limit));
    return length;
}

static size_t on_strlen(const char *text) {
    size_t length = strlen(text);
    access_read(text, length + 1);
    return length;
}

static int on_strncmp(const char *one, const char *other, size_t limit) {
    on_strnlen(one, limit);
    on_strnlen(other, limit);
    return strncmp(one, other, limit);
}

static int on_strcmp(const char *one, const char *other) {
    on_strlen(one);
    on_strlen(other);
    return strcmp(one, other);
}

static char *on_strchr(const char *text, int byte) {
    on_strlen(text);
    return strchr(text, byte);
}

static char *on_strrchr(const char *text, int byte) {
    on_strlen(text);
    return strrchr(text, byte);
}

static char *on_stpcpy(char *to, const char *from) {
    size_t length = on_strlen(from);
    access_copy(to, from, length + 1);
    return to + length;
}

static char *on_strcpy(char *to, const char *from) {
    on_stpcpy(to, from);
    return to;
}

static char *on_strncpy(char *to, const char *from, size_t size) {
    size_t length = on_strnlen(from, size);
    access_copy(to, from, length);
    access_fill(to + length, 0, size - length);
    return to;
}

static char *on_strcat(char *to, const char *from) {
    on_stpcpy(to + on_strlen(to), from);
    return to;
}

static char *on_strncat(char *to, const char *from, size_t limit) {
    size_t length = on_strnlen(from, limit);
    char *end = to + on_strlen(to);
    access_copy(end, from, length);
    access_fill(end + length, 0, 1);
    return to;
}

/* Report the strings that a format reads. Every conversion takes an integer, a pointer or a
 * floating-point number. */
static void read_format_strings(const char *format, va_list arguments) {
    on_strlen(format);
    while ((format = strchr(format, '%'))) {
        size_t length = strspn(++format, "#0- +'123456789.*hlLqjzt");
        size_t limit = SIZE_MAX;
        for (size_t index = 0; index < length; index++) {
            bool precision = index && format[index - 1] == '.';
            if (format[index] == '*') {
                int value = va_arg(arguments, int);
                limit = precision ? (size_t)value : limit;
            } else if (precision) {
                limit = strtoul(format + index, NULL, 10);
            }
        }
        char conversion = format[length];
        if (!conversion) {
            return;
        }
        if (conversion == '$') {
            unfollowed_anywhere("snprintf with numbered arguments");
            return;
        }
        if (strchr("aAeEfFgG", conversion) && memchr(format, 'L', length)) {
            (void)va_arg(arguments, long double);
        } else if (strchr("aAeEfFgG", conversion)) {
            (void)va_arg(arguments, double);
        } else if (conversion != '%' && conversion != 'm') {
            const char *text = va_arg(arguments, const char *);
            if (conversion == 's' && mapping_at(text)) {
                on_strnlen(text, limit);
            }
        }
        format += length + 1;
    }
}

/* Whether what the heap goes through on the way to a function's result is to be recorded. */
static bool records_stages(void) {
    return mode == MODE_RECORD;
}

/* libc first empties the string, and then builds it up from the front. */
static void store_formatted(char *to, const char *text, size_t size) {
    size_t bytewise = records_stages() ? least(size, MOST_BYTEWISE) : 0;
    if (bytewise) {
        access_copy(to, "", 1);
    }
    for (size_t index = 0; index < bytewise; index++) {
        access_copy(to + index, text + index, 1);
    }
    access_copy(to + bytewise, text + bytewise, size - bytewise);
}

static int on_vsnprintf(char *to, size_t size, const char *format, va_list arguments) {
    if (mode == MODE_CHECK && mapping_count()) {
        va_list copy;
        va_copy(copy, arguments);
        read_format_strings(format, copy);
        va_end(copy);
    }
    if (!size || !mapping_at(to)) {
        return vsnprintf(to, size, format, arguments);
    }
    char *text;
    int length = vasprintf(&text, format, arguments);
    if (length >= 0) {
        size_t kept = least(length, size - 1);
        text[kept] = '\0';
        store_formatted(to, text, kept + 1);
        free(text);
    }
    return length;
}

static int on_vsprintf(char *to, const char *format, va_list arguments) {
    return on_vsnprintf(to, INT32_MAX, format, arguments);
}

static int on_snprintf(char *to, size_t size, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = on_vsnprintf(to, size, format, arguments);
    va_end(arguments);
    return length;
}

static int on_sprintf(char *to, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = on_vsprintf(to, format, arguments);
    va_end(arguments);
    return length;
}

static void on_qsort(void *base, size_t count, size_t size,
                     int (*compare)(const void *, const void *)) {
    if (!mapping_at(base)) {
        qsort(base, count, size, compare);
        return;
    }
    if (records_stages() &&
        count > 1) { /* libc merges, and stores each half as soon as it is sorted */
        on_qsort(base, count / 2, size, compare);
        on_qsort((char *)base + count / 2 * size, count - count / 2, size, compare);
    }
    access_read(base, count * size);
    void *sorted = memcpy(malloc(count * size), base, count * size);
    qsort(sorted, count, size, compare);
    access_copy(base, sorted, count * size);
    free(sorted);
}

/* The variants that _FORTIFY_SOURCE calls are told how much room there is. */
static void *on_copy_chk(void *to, const void *from, size_t size, size_t room) {
    require_room(size, room);
    return access_copy(to, from, size);
}

static void *on_fill_chk(void *to, int byte, size_t size, size_t room) {
    require_room(size, room);
    return access_fill(to, byte, size);
}

static char *on_strcpy_chk(char *to, const char *from, size_t room) {
    require_room(on_strlen(from) + 1, room);
    return on_strcpy(to, from);
}

static char *on_strncpy_chk(char *to, const char *from, size_t size, size_t room) {
    require_room(size, room);
    return on_strncpy(to, from, size);
}

static char *on_strcat_chk(char *to, const char *from, size_t room) {
    require_room(on_strlen(to) + on_strlen(from) + 1, room);
    return on_strcat(to, from);
}

static int on_vsnprintf_chk(char *to, size_t size, int level, size_t room, const char *format,
                            va_list arguments) {
    (void)level;
    require_room(size, room);
    return on_vsnprintf(to, size, format, arguments);
}

static int on_snprintf_chk(char *to, size_t size, int level, size_t room, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = on_vsnprintf_chk(to, size, level, room, format, arguments);
    va_end(arguments);
    return length;
}

static int on_sprintf_chk(char *to, int level, size_t room, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = on_vsnprintf_chk(to, least(room, INT32_MAX), level, room, format, arguments);
    va_end(arguments);
    require_room(length < 0 ? 0 : (size_t)length + 1, room);
    return length;
}

const struct interceptor memory_interceptors[] = {
    {"memcpy", access_copy},
    {"__memcpy_chk", on_copy_chk},
    {"memmove", access_copy},
    {"__memmove_chk", on_copy_chk},
    {"memset", access_fill},
    {"__memset_chk", on_fill_chk},
    {"mempcpy", on_mempcpy},
    {"bzero", on_bzero},
    {"explicit_bzero", on_bzero},
    {"bcopy", on_bcopy},
    {"memcmp", on_memcmp},
    {"bcmp", on_memcmp},
    {"memchr", on_memchr},
    {"strlen", on_strlen},
    {"strnlen", on_strnlen},
    {"strcmp", on_strcmp},
    {"strncmp", on_strncmp},
    {"strchr", on_strchr},
    {"strrchr", on_strrchr},
    {"strcpy", on_strcpy},
    {"stpcpy", on_stpcpy},
    {"strncpy", on_strncpy},
    {"strcat", on_strcat},
    {"strncat", on_strncat},
    {"snprintf", on_snprintf},
    {"vsnprintf", on_vsnprintf},
    {"sprintf", on_sprintf},
    {"vsprintf", on_vsprintf},
    {"qsort", on_qsort},
    {"__strcpy_chk", on_strcpy_chk},
    {"__strncpy_chk", on_strncpy_chk},
    {"__strcat_chk", on_strcat_chk},
    {"__vsnprintf_chk", on_vsnprintf_chk},
    {"__snprintf_chk", on_snprintf_chk},
    {"__sprintf_chk", on_sprintf_chk},
    {NULL, NULL},
};
