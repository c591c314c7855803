/* A file outside the heap, named by DIARY, in which a subject notes what it did and in which
 * process. It lets a subject behave differently from one opening to the next. */
#ifndef DIARY_H
#define DIARY_H

#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    ENTRY_BYTES = 32
};

/* Returns how many entries came before. It avoids getpid, which would end a reused child. */
static inline int diary_note(const char *word) {
    char process[16] = "";
    char entry[2 * ENTRY_BYTES];
    int file = open(getenv("DIARY"), O_WRONLY | O_CREAT | O_APPEND, 0600);
    if (readlink("/proc/self", process, sizeof process - 1) < 0) {
        abort();
    }
    snprintf(entry, sizeof entry, "%-15s %-15s\n", word, process);
    if (write(file, entry, ENTRY_BYTES) != ENTRY_BYTES) {
        abort();
    }
    int count = lseek(file, 0, SEEK_CUR) / ENTRY_BYTES;
    close(file);
    return count - 1;
}

static inline bool program_is(const char *name) {
    char arguments[64] = "";
    int file = open("/proc/self/cmdline", O_RDONLY);
    bool same = read(file, arguments, sizeof arguments - 1) > 0 && strcmp(arguments, name) == 0;
    close(file);
    return same;
}

/* Sessions and the fills of an uncrashed heap run in a template's children. Recoveries do not. */
static inline bool is_from_template(void) {
    return program_is("crashtest-template");
}

#endif
