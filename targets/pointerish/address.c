/* Choosing the address of a new heap: the middle of the largest gap in the address space, where
 * later processes are least likely to have put anything else. */
#include "address.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "layout.h"

struct gap {
    uintptr_t start;
    size_t size;
};

/* The gap has size 0 if the process's mappings cannot be listed. */
static struct gap largest_gap(void) {
    struct gap largest = {0, 0};
    FILE *maps = fopen("/proc/self/maps", "re");
    if (maps == NULL) {
        return largest;
    }
    uintptr_t previous_end = 0;
    uintptr_t start;
    uintptr_t end;
    while (fscanf(maps, "%" SCNxPTR "-%" SCNxPTR "%*[^\n]", &start, &end) == 2) {
        bool in_user_space = start <= INTPTR_MAX;
        if (in_user_space && start > previous_end + largest.size) {
            largest = (struct gap){previous_end, start - previous_end};
        }
        previous_end = end;
    }
    fclose(maps);
    return largest;
}

/* The address is the roundest one in the second quarter of the room to spare, so that address
 * space randomisation, which shifts the gap a little, does not change it from run to run. */
void *pma_choose_address(size_t size) {
    struct gap gap = largest_gap();
    size_t least_spare = 4 * (size_t)sysconf(_SC_PAGESIZE);
    if (gap.size < size + least_spare) {
        return NULL;
    }
    size_t spare = gap.size - size;
    uintptr_t lowest = gap.start + spare / 4;
    uintptr_t middle = gap.start + spare / 2;
    uintptr_t alignment = (uintptr_t)1 << floor_log2(lowest ^ middle);
    return (void *)(middle - middle % alignment);
}
