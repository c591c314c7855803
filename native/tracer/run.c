#include "run.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static sigjmp_buf ending_place;
static char answer[2 * PATH_MAX];

sigjmp_buf *run_ending_place(void) {
    return &ending_place;
}

void run_end(const char *format, ...) {
    va_list values;
    va_start(values, format);
    vsnprintf(answer, sizeof answer, format, values);
    va_end(values);
    siglongjmp(ending_place, 1);
}

const char *run_answer(void) {
    return answer;
}

void *run_resize(void *memory, size_t bytes) {
    memory = realloc(memory, bytes);
    if (!memory) {
        run_end("trouble the tracer ran out of memory");
    }
    return memory;
}
