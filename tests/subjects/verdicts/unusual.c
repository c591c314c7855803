/* Each opening makes a call that the engine refuses or names, or goes past one of its limits.
 * LIBRARIES is a folder with 0.so, 1.so and so on, which define function0, function1 and so on. */
#include "diary.h"
#include "slots.h"

#include <dlfcn.h>
#include <limits.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>

static void *load(int number) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/librt.so.10%d", getenv("LIBRARIES"), number);
    return dlopen(path, RTLD_NOW);
}

static void look_up(void *library, int number) {
    char name[32];
    snprintf(name, sizeof name, "function%d", number);
    if (!dlsym(library, name)) {
        abort();
    }
}

/* Linux joins a mapping to both its neighbours, and the engine only to the one before. With each
 * pair of pages mapped backwards, the engine's limit therefore comes before that of Linux. */
static void map_each_page(size_t count) {
    char *area = mmap(NULL, count * PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (size_t page = 0; page < count; page++) {
        size_t at = (page ^ 1) * PAGE_BYTES;
        mmap(area + at, PAGE_BYTES, PROT_READ, MAP_SHARED | MAP_FIXED, heap_file, at);
    }
}

int after_open(void) {
    static int words[2];
    int count = getenv("COUNT") ? atoi(getenv("COUNT")) : 0;
    if (way_is("futex")) {
        syscall(SYS_futex, &words[0], FUTEX_CMP_REQUEUE_PRIVATE, 1, NULL, &words[1], 0);
    } else if (way_is("freopen")) {
        return !freopen(heap_path, "r", fopen(heap_path, "r+"));
    } else if (way_is("seek-data") || way_is("seek-hole")) {
        lseek(heap_file, 0, way_is("seek-data") ? SEEK_DATA : SEEK_HOLE);
    } else if (way_is("libraries")) {
        int first = diary_note("open") * count;
        for (int number = first; number < first + count; number++) {
            look_up(load(number), 0);
        }
    } else if (way_is("imports")) {
        void *library = load(0);
        for (int number = 0; number < count; number++) {
            look_up(library, number);
        }
    } else if (way_is("mappings")) {
        map_each_page(count);
    }
    return 0;
}
