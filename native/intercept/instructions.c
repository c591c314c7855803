#include "intercept/instructions.h"

#include "emulate/access.h"
#include "emulate/scheduler.h"
#include "intercept/unfollowed.h"
#include "record/recorder.h"
#include <errno.h>

__attribute__((used)) void on_instruction(void *address, uint32_t what, size_t repeats) {
    size_t size = what / INSTRUCTION_SIZE_UNIT;
    int error = errno;
    switch ((enum instruction)(what % INSTRUCTION_SIZE_UNIT)) {
    case INSTRUCTION_CLWB:
        scheduler_point();
        access_flush(EVENT_CLWB, address, 1);
        break;
    case INSTRUCTION_CLFLUSH:
        scheduler_point();
        access_flush(EVENT_CLFLUSH, address, 1);
        break;
    case INSTRUCTION_FENCE:
        scheduler_point();
        access_fence(false);
        break;
    case INSTRUCTION_STREAM:
        scheduler_point();
        access_write(address, size, STORE_STREAM, NULL);
        break;
    case INSTRUCTION_LOCKED:
        access_locked(address, size, NULL);
        break;
    case INSTRUCTION_READ:
        scheduler_load();
        access_read(address, size);
        break;
    case INSTRUCTION_UPDATE:
        scheduler_point();
        access_update(address, size, STORE_PLAIN, NULL);
        break;
    case INSTRUCTION_PAUSE:
        scheduler_yield();
        break;
    case INSTRUCTION_GAP_READ:
        access_read(address, size);
        break;
    case INSTRUCTION_GAP_UPDATE:
        access_update(address, size, STORE_PLAIN, NULL);
        break;
    case INSTRUCTION_GAP_WRITE:
        access_write(address, size, STORE_PLAIN, NULL);
        break;
    case INSTRUCTION_REPEATED_READ:
        access_read(address, size * repeats);
        break;
    case INSTRUCTION_REPEATED_WRITE:
        access_write(address, size * repeats, STORE_COPY, NULL);
        break;
    case INSTRUCTION_ANYWHERE:
        unfollowed_anywhere("a gather or scatter");
        break;
    default:
        unfollowed_access(address, "an instruction that has no hook");
        break;
    }
    errno = error;
}
