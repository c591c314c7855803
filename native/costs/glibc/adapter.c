/* The C library's malloc behind crashtest.h, as a yardstick. Nothing of it persists. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "crashtest.h"

static ct_ref root;

/* The heap's size is a limit on how far the process's data may grow from here. */
int ct_open(const char *dir, size_t size) {
    (void)dir;
    size_t data_kib = 0;
    char line[BUFSIZ];
    FILE *status = fopen("/proc/self/status", "r");
    if (status == NULL) {
        return -1;
    }
    while (fgets(line, sizeof line, status) && sscanf(line, "VmData: %zu", &data_kib) != 1) {
    }
    fclose(status);
    rlim_t limit = data_kib * 1024 + size;
    return setrlimit(RLIMIT_DATA, &(struct rlimit){limit, limit});
}

void ct_close(void) {
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    return (uintptr_t)malloc(size);
}

void ct_free(ct_ref ref) {
    free((void *)(uintptr_t)ref);
}

ct_ref ct_get_root(void) {
    return root;
}

void ct_set_root(ct_ref ref) {
    root = ref;
}

/* With no flush and no fence. */
void ct_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    memcpy((char *)(uintptr_t)ref + offset, from, size);
}
