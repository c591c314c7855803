/* Defines crashtest_answer, through which a structure tells what an operation returns. */
#ifndef ANSWERS_H
#define ANSWERS_H

#include "base/base.h"

/* Call ct_apply, and return what it answers on this thread. */
struct answer answer_of(void (*apply)(const char *, size_t), const char *operation, size_t size);

/* An operation that gave no answer has told its caller nothing, so any order explains that. */
static inline bool answer_is_explained(const struct answer *given, const struct answer *wanted) {
    return !given->digest || given->digest == wanted->digest;
}

#endif
