/* A form is one way to write a counter durably and to read it back. The environment chooses one
 * by FORM, and spoils it by FAULTY. The line that stores it carries its name in a comment. */
#ifndef FORMS_H
#define FORMS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    CELL_WORDS = 64
};

/* `cell` starts a line, and has CELL_WORDS words. */
struct form {
    const char *name;
    void (*write)(uint64_t *cell, uint64_t count); /* default: store, then make_durable */
    uint64_t (*read)(uint64_t *cell);              /* default: load */
};

extern const struct form forms[]; /* ends with a null name */

bool is_faulty(void);

/* The cell itself or, when faulty, another line of the heap. */
uint64_t *aim(uint64_t *cell);

void store(uint64_t *cell, uint64_t count);
void write_back(uint64_t *cell);
void fence(void);

/* Writes back what `aim` gives, and fences. */
void make_durable(uint64_t *cell);

#ifdef __cplusplus
}
#endif

#endif
