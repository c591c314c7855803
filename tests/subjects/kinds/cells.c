/* A structure of ten cells, each of which holds a letter or nothing, and whose operations answer.
 *
 * "put N L" stores a letter, "get N" answers with it, and "take N" also empties the cell. Writers
 * lock, and readers do not. $BUG names a fault, and a report must name the lines that are marked.
 */
#include "crashtest_structure.h"
#include "persist.h"
#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    CELLS = 10
};

static struct cell {
    _Alignas(PERSIST_LINE_BYTES) volatile char letter;
} *cells;

static volatile char copies[CELLS]; /* which some readers use */
static pthread_mutex_t locks[CELLS];
static __thread bool answers_in_pieces;
static const char *bug;

static bool has(const char *name) {
    return strcmp(bug, name) == 0;
}

void ct_thread_start(void) {
    answers_in_pieces = true;
}

static void answer(char letter) {
    char text[] = {'[', letter ? letter : '-', ']'};
    size_t first = answers_in_pieces ? 1 : sizeof text;
    crashtest_answer(text, first);
    crashtest_answer(text + first, sizeof text - first);
    if (has("answers with an address")) {
        crashtest_answer(&cells, sizeof cells);
    }
}

static void write_back(int number) {
#ifndef CHECKPOINTS
    persist((const void *)&cells[number], 1);
#endif
}

static void set(int number, char letter) {
    if (has("shows a copy early")) {
        copies[number] = letter;
    } else if (has("shows a blank")) {
        copies[number] = '?';
    }
    cells[number].letter = letter; /* STORE */
    if (number || !has("never writes cell 0 back")) {
        write_back(number);
    }
    copies[number] = letter;
}

static char get(int number) {
    if (has("shows a copy early") || has("shows a blank") || has("forgets the copies")) {
        return copies[number];
    }
    char letter = cells[number].letter;
    if (!has("reads before the write-back")) {
        write_back(number); /* READER WRITES BACK */
    }
    return letter;
}

static void take(int number) {
    char letter = get(number);
    pthread_mutex_lock(&locks[number]); /* LOCK */
    answer(has("takes before it locks") ? letter : cells[number].letter);
    set(number, 0);
    pthread_mutex_unlock(&locks[number]);
}

void ct_apply(const char *operation, size_t size) {
    int number = strchr(operation, ' ')[1] - '0';
    if (operation[0] == 'g') {
        answer(get(number));
    } else if (operation[0] == 't') {
        take(number);
    } else {
        pthread_mutex_lock(&locks[number]);
        if (has("answers what it replaced, unlocked")) {
            answer(cells[number].letter);
            pthread_mutex_unlock(&locks[number]);
            pthread_mutex_lock(&locks[number]);
        }
        set(number, operation[size - 1]);
        pthread_mutex_unlock(&locks[number]);
    }
}

#ifdef CHECKPOINTS
static volatile uint64_t *saved; /* the first eight cells, as of the last checkpoint */
static struct cell working[CELLS];

void ct_checkpoint(void) {
    uint64_t letters = 0;
    for (int number = 0; number < 8; number++) {
        letters |= (uint64_t)cells[number].letter << 8 * number;
    }
    *saved = letters;
    persist((const void *)saved, sizeof *saved);
}
#endif

int ct_open(const char *dir, size_t size) {
    char path[4096];
    bug = getenv("BUG");
    snprintf(path, sizeof path, "%s/cells", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || (lseek(file, 0, SEEK_END) == 0 && ftruncate(file, size) != 0)) {
        return -1;
    }
    cells = mmap(NULL, CELLS * sizeof *cells, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
#ifdef CHECKPOINTS
    saved = (volatile uint64_t *)cells;
    cells = working;
    for (int number = 0; number < 8; number++) {
        cells[number].letter = *saved >> 8 * number;
    }
#endif
    for (int number = 0; number < CELLS && !has("forgets the copies"); number++) {
        copies[number] = cells[number].letter;
    }
    answer('!'); /* which is no operation's */
    return 0;
}

void ct_close(void) {
#ifdef CHECKPOINTS
    ct_checkpoint();
#endif
}

void ct_dump(void (*write)(const void *bytes, size_t size)) {
    for (int number = 0; number < CELLS; number++) {
        char line[] = {'0' + number, '=', cells[number].letter, '\n'};
        write(line, line[2] ? sizeof line : 0);
    }
}
