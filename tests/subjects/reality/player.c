/* A target whose ct_open takes another target, $PLAYED, through a whole short session. So the same
 * calls are made under crashtest and under stepper.c. A structure gets the lines of $OPERATIONS. */
#include <crashtest.h>
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#define PLAYED(name) ((__typeof__(name) *)dlsym(played, #name))

void ct_apply(const char *operation, size_t size);

static const size_t SIZES[] = {64, 8, 24, 200, 1000, 24, 5000, 64, 40000, 16};

enum {
    OBJECTS = sizeof SIZES / sizeof *SIZES
};

static void *played;

static void call_if_defined(void (*function)(void)) {
    if (function) {
        function();
    }
}

static void write_word(ct_ref ref, size_t offset, uint64_t word) {
    if (PLAYED(ct_write)) {
        PLAYED(ct_write)(ref, offset, &word, sizeof word);
    } else {
        char *object = PLAYED(ct_addr) ? PLAYED(ct_addr)(ref) : (void *)ref;
        memcpy(object + offset, &word, sizeof word);
    }
}

static ct_ref allocate(size_t size) {
    call_if_defined(PLAYED(ct_begin));
    ct_ref ref = PLAYED(ct_alloc)(size, 0);
    if (!ref) {
        abort();
    }
    write_word(ref, 0, size);
    call_if_defined(PLAYED(ct_commit));
    return ref;
}

static void in_one_step(void (*function)(ct_ref ref), ct_ref ref) {
    call_if_defined(PLAYED(ct_begin));
    function(ref);
    call_if_defined(PLAYED(ct_commit));
}

static void play_allocator(void) {
    ct_ref refs[OBJECTS];
    for (size_t number = 0; number < OBJECTS; number++) {
        refs[number] = allocate(SIZES[number]);
    }
    in_one_step(PLAYED(ct_set_root), refs[0]);
    call_if_defined(PLAYED(ct_checkpoint));
    for (size_t number = 2; number < OBJECTS; number += 2) {
        in_one_step(PLAYED(ct_free), refs[number]);
        allocate(SIZES[number - 1]);
    }
    if (PLAYED(ct_abort)) {
        PLAYED(ct_begin)();
        write_word(refs[0], 0, PLAYED(ct_alloc)(SIZES[0], 0));
        PLAYED(ct_abort)();
    }
}

static void play_structure(void) {
    char *rest = strdup(getenv("OPERATIONS"));
    for (const char *operation; (operation = strsep(&rest, "\n"));) {
        PLAYED(ct_apply)(operation, strlen(operation));
    }
}

int ct_open(const char *dir, size_t size) {
    played = dlopen(getenv("PLAYED"), RTLD_NOW);
    if (!played || PLAYED(ct_open)(dir, size) != 0) {
        return -1;
    }
    if (PLAYED(ct_alloc)) {
        play_allocator();
    } else if (PLAYED(ct_apply)) {
        play_structure();
    }
    PLAYED(ct_close)();
    return 0;
}

void ct_close(void) {
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)size, (void)refs;
    return 0;
}

void ct_free(ct_ref ref) {
    (void)ref;
}

ct_ref ct_get_root(void) {
    return 0;
}

void ct_set_root(ct_ref ref) {
    (void)ref;
}
