#include "terminal_calls.h"

#include <asm/ioctls.h>
#include <asm/termios.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

enum {
    PSEUDO_TERMINAL_MAJOR = 136,
    ROWS = 24,
    COLUMNS = 80
};

static bool is_output(const struct descriptor *descriptor) {
    return descriptor->look.node == OUTPUT_NODE;
}

bool on_status(const struct call *call, int place) {
    struct descriptor descriptor = thread_descriptor(call->thread, call->arguments[0]);
    struct stat status;
    if (is_output(&descriptor) && stat(descriptor.path, &status) == 0) {
        status.st_mode = S_IFCHR | S_IRUSR | S_IWUSR;
        status.st_rdev = makedev(PSEUDO_TERMINAL_MAJOR, 0);
        thread_answer(call, call->arguments[place], &status, sizeof status);
    }
    return false;
}

bool on_terminal_query(const struct call *call, int place) {
    static const struct termios2 modes = {.c_cflag = B38400 | CS8 | CREAD};
    static const struct winsize window = {.ws_row = ROWS, .ws_col = COLUMNS};
    struct descriptor descriptor = thread_descriptor(call->thread, call->arguments[0]);
    uint32_t request = call->arguments[1];
    uint64_t to = call->arguments[place];
    if (!is_output(&descriptor)) {
        return false;
    }
    if (request == TIOCGWINSZ) {
        thread_answer(call, to, &window, sizeof window);
    } else if (request == TCGETS || request == TCGETS2) { /* the second only adds two fields */
        thread_answer(call, to, &modes, request == TCGETS ? sizeof(struct termios) : sizeof modes);
    }
    return false;
}
