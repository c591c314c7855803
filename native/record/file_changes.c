#include "record/file_changes.h"

#include "base/escape.h"
#include "base/memory.h"
#include "model/shadow.h"
#include "model/trace.h"
#include "sandbox/files.h"
#include <ftw.h>
#include <stdio.h>
#include <string.h>

enum {
    OPEN_DIRECTORIES = 8
};

/* By the file's number, and last the heap's own. */
static ino_t *directory_inodes;

/* What is in the heap's directory now, in the order of the paths. */
static struct found {
    uint32_t name;
    uint32_t file;
    bool is_directory;
    ino_t inode;
} found[MAX_FILES];
static uint32_t found_count;

static uint32_t call_site;
static uint8_t joined;

void file_changes_init(void) {
    directory_inodes = share((HEAP_DIRECTORY + 1) * sizeof *directory_inodes);
}

static void note_directory(uint32_t file, const char *name) {
    char path[PATH_BYTES + NAME_BYTES];
    struct stat status;
    snprintf(path, sizeof path, "%s/%s", files_heap_directory(), name);
    require(stat(path, &status) == 0, "find a directory of the heap");
    directory_inodes[file] = status.st_ino;
}

void file_changes_begin(void) {
    note_directory(HEAP_DIRECTORY, "");
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        if (shadow_file(file)->is_directory && shadow_file(file)->name) {
            note_directory(file, trace_name_at(shadow_file(file)->name));
        }
    }
}

int file_changes_directory(const struct stat *status) {
    if (!S_ISDIR(status->st_mode) || !files_share_device_with(status)) {
        return NO_FILE;
    }
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        if (shadow_file(file)->is_directory && shadow_file(file)->name &&
            directory_inodes[file] == status->st_ino) {
            return file;
        }
    }
    return directory_inodes[HEAP_DIRECTORY] == status->st_ino ? HEAP_DIRECTORY : NO_FILE;
}

static int note_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    bool is_directory = type == FTW_D;
    if (walk->level && (is_directory || S_ISREG(status->st_mode))) {
        uint32_t name = trace_name(path + strlen(files_heap_directory()) + 1);
        int file = is_directory ? file_changes_directory(status) : files_identify(status);
        found[found_count++] = (struct found){name, file, is_directory, status->st_ino};
    }
    return 0;
}

static bool comes_before(const struct found *one, const struct found *other) {
    return strcmp(trace_name_at(one->name), trace_name_at(other->name)) < 0;
}

/* The order of a directory's entries depends on the images that it has held. */
static void sort_found(void) {
    for (uint32_t next = 1; next < found_count; next++) {
        struct found moved = found[next];
        uint32_t place = next;
        for (; place && comes_before(&moved, &found[place - 1]); place--) {
            found[place] = found[place - 1];
        }
        found[place] = moved;
    }
}

static void add_naming(enum event_kind kind, uint32_t file, bool is_directory, uint32_t name,
                       uint64_t after) {
    uint8_t flags = joined | (is_directory ? FLAG_DIRECTORY : 0);
    struct event event = {kind, flags, 0, call_site, location_in(file, 0), name, after};
    trace_append(event);
    if (kind == EVENT_LINK) {
        shadow_set_link(&event);
    } else {
        shadow_set_file(&event);
    }
    joined = FLAG_JOINED;
}

static bool was_found(uint32_t file, uint32_t name) {
    for (uint32_t index = 0; index < found_count; index++) {
        if (found[index].file == file && found[index].name == name) {
            return true;
        }
    }
    return false;
}

static uint32_t first_name_of(uint32_t file) {
    for (uint32_t index = 0; index < found_count; index++) {
        if (found[index].file == file) {
            return found[index].name;
        }
    }
    return 0;
}

static void record_old_files(void) {
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        const struct file_state *old = shadow_file(file);
        uint32_t name = was_found(file, old->name) ? old->name : first_name_of(file);
        if (name != old->name) {
            add_naming(EVENT_FILE, file, old->is_directory, name, old->size);
        }
    }
    for (uint32_t index = shadow_link_count(); index-- > 0;) {
        struct link_name link = *shadow_link(index);
        if (!was_found(link.file, link.name) || shadow_file(link.file)->name == link.name) {
            add_naming(EVENT_LINK, link.file, false, link.name, false);
        }
    }
}

static void record_new_file(const struct found *entry) {
    uint32_t file = shadow_file_count();
    if (file == MAX_FILES) {
        give_up(TROUBLE_LIMIT, "one workload created over %d files", MAX_FILES);
    }
    if (entry->is_directory) {
        directory_inodes[file] = entry->inode;
    } else {
        files_adopt(file, trace_name_at(entry->name));
    }
    add_naming(EVENT_FILE, file, entry->is_directory, entry->name, 0);
    for (struct found *other = found; other < found + found_count; other++) {
        other->file = other->inode == entry->inode ? file : other->file;
    }
}

static void record_new_names(void) {
    for (const struct found *entry = found; entry < found + found_count; entry++) {
        if ((int)entry->file == NO_FILE) {
            record_new_file(entry);
        } else if (shadow_file(entry->file)->name != entry->name &&
                   shadow_file_linked_as(entry->name) != (int)entry->file) {
            add_naming(EVENT_LINK, entry->file, false, entry->name, true);
        }
    }
}

static void record_size(uint32_t file) {
    const struct file_state *old = shadow_file(file);
    uint64_t size = files_size(file);
    if (size >> LOCATION_BITS) {
        give_up(TROUBLE_LIMIT, "a file of the heap is 1 TiB or larger");
    }
    if (size != old->size) {
        struct event event = {EVENT_FILE, 0, 0, call_site, location_in(file, 0), old->name, size};
        if (size < old->size) {
            shadow_mark_cut(location_in(file, size));
        }
        trace_append(event);
        shadow_set_file(&event);
    }
}

void file_changes_record(uint32_t site) {
    call_site = site;
    joined = 0;
    found_count = 0;
    nftw(files_heap_directory(), note_entry, OPEN_DIRECTORIES, FTW_PHYS);
    sort_found();
    record_old_files();
    record_new_names();
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        if (!shadow_file(file)->is_directory) {
            record_size(file);
        }
    }
}
