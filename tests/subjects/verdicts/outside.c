/* Part of the allocator's state is in a file that no crash touches. */
#include "slots.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

int after_open(void) {
    int file = open(getenv("WAY"), O_RDWR | O_CREAT, 0600);
    int result = pwrite(file, "state", 5, 0) == 5 ? 0 : -1;
    close(file);
    return result;
}
