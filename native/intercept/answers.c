#include "intercept/answers.h"

#include "emulate/access.h"

static const uint64_t DIGEST_START = 0xcbf29ce484222325u; /* these are FNV-1a's */
static const uint64_t DIGEST_FACTOR = 0x100000001b3u;

static __thread struct answer answer;

/* What a call from outside ct_apply adds is cleared here before anybody looks at it. */
struct answer answer_of(void (*apply)(const char *, size_t), const char *operation, size_t size) {
    answer = (struct answer){0};
    apply(operation, size);
    return answer;
}

/* It goes a byte at a time, so that it does not matter how an answer is cut into pieces. */
EXPORT void crashtest_answer(const void *bytes, size_t size) {
    const uint8_t *next = bytes;
    uint64_t digest = answer.digest ? answer.digest : DIGEST_START;
    if (size) {
        access_read(bytes, size);
    }
    for (size_t index = 0; index < size; index++) {
        digest = (digest ^ next[index]) * DIGEST_FACTOR;
    }
    for (size_t index = 0; index < size && answer.size + index < sizeof answer.start; index++) {
        answer.start[answer.size + index] = next[index];
    }
    answer.digest = digest;
    answer.size += size;
}
