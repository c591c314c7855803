#include "base/escape.h"

#include "base/reply.h"
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static jmp_buf *main_loop;

void escape_set_place(jmp_buf *place) {
    main_loop = place;
}

void escape(enum escape reason) {
    if (main_loop) {
        longjmp(*main_loop, reason);
    }
    _exit(EXIT_FAILURE);
}

void give_up(enum trouble trouble, const char *format, ...) {
    char text[PATH_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (!reply_so_far()) {
        fputs(text, stderr);
        abort();
    }
    reply_set_trouble(trouble, text);
    escape(ESCAPE_GAVE_UP);
}

void require(bool succeeded, const char *what) {
    if (!succeeded) {
        give_up(TROUBLE_INTERNAL, "could not %s: %s", what, strerror(errno));
    }
}
