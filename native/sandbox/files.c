#include "sandbox/files.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/setup.h"
#include "model/shadow.h"
#include "model/trace.h"
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum {
    PATH_ROOM = PATH_BYTES + NAME_BYTES + 16,
    SMALLEST_VIEW = 1 << 26,
    OPEN_DIRECTORIES = 8,
    MOST_SPARE_PAGES = 1 << 12, /* pages of zeros that a file keeps, to save page faults */
    STAT_BLOCK_BYTES = 512,
    LEAST_FREE_BYTES = 1 << 16, /* as in crashtest/base/room.py */
    LEAST_FREE_FILES = 8,
    HIGH_DESCRIPTOR = 200 /* the target's own descriptors then have the same numbers in each run */
};

/* What is in store/, for all processes. */
static struct {
    uint32_t count;
    dev_t device;
    struct timespec started;
    uint64_t repair_count;
    struct {
        ino_t inode;
        uint32_t generation; /* 0 until it exists */
    } files[MAX_FILES];
} *store;

/* What this process has open. */
static struct view {
    int descriptor;
    uint32_t generation;
    char *bytes;
    uint64_t size;
} views[MAX_FILES];

static char heap_directory[PATH_BYTES];
static const uint8_t zeros[PAGE_BYTES];

static void join_path(char path[PATH_ROOM], const char *directory, const char *name) {
    require(snprintf(path, PATH_ROOM, "%s/%s", directory, name) < PATH_ROOM, "make a path");
}

static void store_path(char path[PATH_ROOM], uint32_t file) {
    snprintf(path, PATH_ROOM, "%s/store/%u", setup()->scratch, file);
}

static void name_directory(const char *name) {
    int length = snprintf(heap_directory, PATH_BYTES, "%s/%s", setup()->scratch, name);
    require(length < PATH_BYTES, "make a path");
}

static void make_directory(const char *name) {
    name_directory(name);
    require(mkdir(heap_directory, 0700) == 0, "make a scratch directory");
}

const char *files_heap_directory(void) {
    return heap_directory;
}

void files_use_heap_directory(void) {
    name_directory("heap");
}

void files_init(void) {
    struct stat status;
    store = share(sizeof *store);
    require((memory_is_borrowed() || mkdir(setup()->scratch, 0700) == 0) &&
                stat(setup()->scratch, &status) == 0,
            "make a scratch directory");
    store->device = status.st_dev;
    if (!memory_is_borrowed()) {
        store->started = status.st_ctim;
        make_directory("store");
        make_directory("heap");
    }
    files_use_heap_directory();
}

void files_require_room(void) {
    struct statvfs room;
    int error = errno;
    if (statvfs(setup()->scratch, &room) == 0 &&
        ((room.f_blocks && room.f_bavail * room.f_frsize < LEAST_FREE_BYTES) ||
         (room.f_files && room.f_favail < LEAST_FREE_FILES))) {
        give_up(TROUBLE_NO_ROOM, "the scratch directory is full");
    }
    errno = error;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)status, (void)type, (void)walk;
    remove(path);
    return 0;
}

static void remove_tree(const char *path) {
    nftw(path, remove_entry, OPEN_DIRECTORIES, FTW_DEPTH | FTW_PHYS);
}

void files_remove_scratch(void) {
    remove_tree(setup()->scratch);
}

void files_use_spare_directory(void) {
    char path[PATH_ROOM];
    join_path(path, setup()->scratch, "next");
    remove_tree(path);
    make_directory("next");
}

static int file_with_inode(ino_t inode) {
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        if (!shadow_file(file)->is_directory && store->files[file].inode == inode) {
            return file;
        }
    }
    return NO_FILE;
}

bool files_share_device_with(const struct stat *status) {
    return status->st_dev == store->device;
}

bool files_changed_in_this_run(const struct stat *status) {
    return status->st_ctim.tv_sec == store->started.tv_sec
               ? status->st_ctim.tv_nsec > store->started.tv_nsec
               : status->st_ctim.tv_sec > store->started.tv_sec;
}

int files_identify(const struct stat *status) {
    return status->st_dev == store->device ? file_with_inode(status->st_ino) : NO_FILE;
}

int files_descriptor(uint32_t file) {
    struct view *view = &views[file];
    if (view->generation != store->files[file].generation) {
        char path[PATH_ROOM];
        if (view->generation) {
            close(view->descriptor);
            munmap(view->bytes, view->size);
        }
        store_path(path, file);
        int low = open(path, O_RDWR);
        *view = (struct view){.descriptor = fcntl(low, F_DUPFD_CLOEXEC, HIGH_DESCRIPTOR),
                              .generation = store->files[file].generation};
        require(view->descriptor >= 0, "open a file of the heap");
        close(low);
    }
    return view->descriptor;
}

static __attribute__((noinline)) void widen_view(uint32_t file, uint64_t offset) {
    int descriptor = files_descriptor(file);
    struct view *view = &views[file];
    if (offset >= view->size) {
        munmap(view->bytes, view->size);
        view->size = round_up(2 * offset + 1, SMALLEST_VIEW);
        view->bytes = mmap(NULL, view->size, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
        require(view->bytes != MAP_FAILED, "map a file of the heap");
    }
}

char *files_view(uint64_t location) {
    uint32_t file = location_file(location);
    uint64_t offset = location_offset(location);
    if (views[file].generation != store->files[file].generation || offset >= views[file].size) {
        widen_view(file, offset);
    }
    return views[file].bytes + offset;
}

void files_set_word(uint64_t location, uint64_t value) {
    if (location_offset(location) < shadow_file(location_file(location))->size) {
        *(uint64_t *)files_view(location) = value;
    }
}

/* Put a file into store/: the one at `source`, or else an empty one. */
static void store_file(uint32_t file, const char *source) {
    char path[PATH_ROOM];
    struct stat status;
    store_path(path, file);
    unlink(path);
    int failed = source ? link(source, path) : close(open(path, O_CREAT | O_RDWR, 0600));
    require(!failed && stat(path, &status) == 0, "link a file of the heap");
    store->files[file].inode = status.st_ino;
    store->files[file].generation++;
    store->count = greatest(store->count, file + 1);
}

void files_adopt(uint32_t file, const char *name) {
    char path[PATH_ROOM];
    join_path(path, heap_directory, name);
    store_file(file, path);
}

uint64_t files_size(uint32_t file) {
    char path[PATH_ROOM];
    struct stat status;
    store_path(path, file);
    require(stat(path, &status) == 0, "find a file of the heap");
    return status.st_size;
}

static uint64_t weight;

static int weigh_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)path, (void)type, (void)walk;
    weight += (uint64_t)status->st_blocks * STAT_BLOCK_BYTES;
    return 0;
}

uint64_t files_bytes_on_medium(void) {
    weight = 0;
    nftw(heap_directory, weigh_entry, OPEN_DIRECTORIES, FTW_PHYS);
    return weight;
}

static bool has_contents(uint32_t file) {
    return shadow_file(file)->name && !shadow_file(file)->is_directory;
}

static bool page_differs(uint64_t location) {
    const struct page *page = shadow_find(location);
    return memcmp(files_view(location), page ? page->bytes : zeros, PAGE_BYTES) != 0;
}

static bool inside_file(uint64_t location) {
    uint32_t file = location_file(location);
    return has_contents(file) && location_offset(location) < shadow_file(file)->size;
}

/* Visit the pages that a file has on the medium and the shadow does not. */
static void each_unshadowed_page(uint32_t file, void (*visit)(uint64_t page)) {
    int descriptor = files_descriptor(file);
    off_t end = 0;
    for (off_t start; (start = lseek(descriptor, end, SEEK_DATA)) >= 0;) {
        end = lseek(descriptor, start, SEEK_HOLE);
        for (start = round_down(start, PAGE_BYTES); start < end; start += PAGE_BYTES) {
            uint64_t location = location_in(file, start);
            if (!shadow_find(location) && page_differs(location)) {
                visit(location);
            }
        }
    }
}

void files_each_difference(void (*visit)(uint64_t page)) {
    for (uint32_t number = 0; number < shadow_page_count(); number++) {
        uint64_t location = shadow_page_number(number)->location;
        if (inside_file(location) && page_differs(location)) {
            visit(location);
        }
    }
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        if (has_contents(file)) {
            each_unshadowed_page(file, visit);
        }
    }
}

struct range_of_file files_trim_holes(uint64_t location, size_t size) {
    int descriptor = files_descriptor(location_file(location));
    off_t start = location_offset(location);
    off_t limit = start + size;
    off_t first = lseek(descriptor, start, SEEK_DATA);
    off_t end = first;
    if (first < 0 || first >= limit) {
        return (struct range_of_file){0};
    }
    for (off_t next = first; next >= 0 && next < limit; next = lseek(descriptor, end, SEEK_DATA)) {
        end = lseek(descriptor, next, SEEK_HOLE);
    }
    return (struct range_of_file){.skipped = first - start, .size = least(end, limit) - first};
}

static const char *name_in_heap(const char *path) {
    return path + strlen(heap_directory) + 1;
}

static int file_with_name(const char *name) {
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        uint32_t number = shadow_file(file)->name;
        if (number && strcmp(trace_name_at(number), name) == 0) {
            return file;
        }
    }
    return NO_FILE;
}

static bool is_link_in_place(const char *name, ino_t inode) {
    for (uint32_t index = 0; index < shadow_link_count(); index++) {
        if (strcmp(trace_name_at(shadow_link(index)->name), name) == 0) {
            return store->files[shadow_link(index)->file].inode == inode;
        }
    }
    return false;
}

/* The files that remove_stranger found with the right name and size. */
static bool in_place[MAX_FILES];

static int remove_stranger(const char *path, const struct stat *status, int type,
                           struct FTW *walk) {
    if (walk->level == 0 || is_link_in_place(name_in_heap(path), status->st_ino)) {
        return 0;
    }
    int file = file_with_name(name_in_heap(path));
    bool directory = file != NO_FILE && shadow_file(file)->is_directory;
    if (directory ? type != FTW_DP : file == NO_FILE || file != file_with_inode(status->st_ino)) {
        remove(path);
    } else {
        in_place[file] = directory || (uint64_t)status->st_size == shadow_file(file)->size;
    }
    return 0;
}

/* Make the directories that a path is in. */
static void make_parents(char *path, size_t known_length) {
    for (char *slash = path + known_length; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
}

static void restore_name(uint32_t file, uint32_t name) {
    const struct file_state *state = shadow_file(file);
    char source[PATH_ROOM];
    char path[PATH_ROOM];
    store_path(source, file);
    join_path(path, heap_directory, trace_name_at(name));
    make_parents(path, strlen(heap_directory));
    int failed = state->is_directory ? mkdir(path, 0700) : link(source, path);
    require(!failed || errno == EEXIST, "restore a file of the heap");
}

static bool repaired;

static void restore_page(uint64_t location) {
    const struct page *page = shadow_find(location);
    memcpy(files_view(location), page ? page->bytes : zeros, PAGE_BYTES);
    repaired = true;
}

bool files_repair(void) {
    uint32_t count = greatest(shadow_file_count(), store->count);
    memset(in_place, false, count);
    nftw(heap_directory, remove_stranger, OPEN_DIRECTORIES, FTW_DEPTH | FTW_PHYS);
    for (uint32_t file = 0; file < count; file++) {
        if (in_place[file]) {
            continue;
        }
        if (!store->files[file].generation) {
            store_file(file, NULL);
        }
        require(ftruncate(files_descriptor(file), shadow_file(file)->size) == 0,
                "resize a file of the heap");
        if (shadow_file(file)->name) {
            restore_name(file, shadow_file(file)->name);
        }
    }
    for (uint32_t index = 0; index < shadow_link_count(); index++) {
        restore_name(shadow_link(index)->file, shadow_link(index)->name);
    }
    repaired = false;
    store->repair_count++;
    files_each_difference(restore_page);
    return repaired;
}

static bool has_many_spare_pages(uint32_t file) {
    struct stat status;
    return has_contents(file) && fstat(files_descriptor(file), &status) == 0 &&
           (uint64_t)status.st_blocks * STAT_BLOCK_BYTES / PAGE_BYTES >
               shadow_page_count() + MOST_SPARE_PAGES;
}

void files_drop_spare_pages(void) {
    int how = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    bool dropped = false;
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        if (has_many_spare_pages(file)) {
            dropped |= fallocate(files_descriptor(file), how, 0, shadow_file(file)->size) == 0;
        }
    }
    if (dropped) {
        files_each_difference(restore_page);
    }
}

uint64_t files_repair_count(void) {
    return store->repair_count;
}

/* What files_record_changes finds in the directory. */
static struct file_state found[MAX_FILES];
static uint32_t found_count;

static int note_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    bool directory = type == FTW_D;
    if (walk->level == 0 || !(directory || S_ISREG(status->st_mode))) {
        return 0;
    }
    uint32_t name = trace_name(name_in_heap(path));
    int file = directory ? file_with_name(name_in_heap(path)) : file_with_inode(status->st_ino);
    if (file == NO_FILE) {
        if (found_count == MAX_FILES) {
            give_up(TROUBLE_LIMIT, "one workload created over %d files", MAX_FILES);
        }
        file = found_count++;
        found[file].name = 0;
        if (!directory) {
            store_file(file, path);
        }
    }
    if ((uint64_t)status->st_size >> LOCATION_BITS) {
        give_up(TROUBLE_LIMIT, "a file of the heap is 1 TiB or larger");
    }
    /* A file with two links goes by the newer name. */
    if (name > found[file].name) {
        found[file] = (struct file_state){name, directory, directory ? 0 : status->st_size};
    }
    return 0;
}

void files_record_changes(uint32_t site) {
    uint8_t joined = 0;
    found_count = shadow_file_count();
    for (uint32_t file = 0; file < found_count; file++) {
        found[file] = *shadow_file(file);
        found[file].name = 0;
    }
    nftw(heap_directory, note_entry, OPEN_DIRECTORIES, FTW_PHYS);
    for (uint32_t file = 0; file < found_count; file++) {
        const struct file_state *old = shadow_file(file);
        if (found[file].name != old->name || found[file].size != old->size) {
            struct event event = {.kind = EVENT_FILE,
                                  .flags = joined | (found[file].is_directory ? FLAG_DIRECTORY : 0),
                                  .site = site,
                                  .location = location_in(file, 0),
                                  .before = found[file].name,
                                  .after = found[file].size};
            trace_append(event);
            shadow_set_file(&event);
            joined = FLAG_JOINED;
        }
    }
}

static void copy_file(uint32_t file, const char *path) {
    int descriptor = open(path, O_CREAT | O_EXCL | O_WRONLY, 0666);
    require(descriptor >= 0, "keep the image");
    for (uint32_t number = 0; number < shadow_page_count(); number++) {
        const struct page *page = shadow_page_number(number);
        if (location_file(page->location) == file) {
            off_t offset = location_offset(page->location);
            require(pwrite(descriptor, page->bytes, PAGE_BYTES, offset) == PAGE_BYTES,
                    "keep the image");
        }
    }
    require(ftruncate(descriptor, shadow_file(file)->size) == 0 && close(descriptor) == 0,
            "keep the image");
}

void files_copy_to(const char *directory) {
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        char path[PATH_ROOM];
        if (shadow_file(file)->name) {
            join_path(path, directory, trace_name_at(shadow_file(file)->name));
            make_parents(path, strlen(directory));
            if (has_contents(file)) {
                copy_file(file, path);
            } else {
                mkdir(path, 0777);
            }
        }
    }
    for (uint32_t index = 0; index < shadow_link_count(); index++) {
        char source[PATH_ROOM];
        char path[PATH_ROOM];
        join_path(source, directory, trace_name_at(shadow_file(shadow_link(index)->file)->name));
        join_path(path, directory, trace_name_at(shadow_link(index)->name));
        make_parents(path, strlen(directory));
        require(link(source, path) == 0, "keep the image");
    }
}
