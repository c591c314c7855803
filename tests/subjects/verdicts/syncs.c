/* The allocator writes its words, and makes them durable over a page cache, in many ways. */
#include "slots.h"

#include <aio.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <libpmem.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

static FILE *stream;

int after_open(void) {
    stream = fdopen(open(heap_path, O_WRONLY | (way_is("o-sync-stream") ? O_SYNC : 0)), "w");
    return stream && (!way_is("symlink") || symlinkat("heap", heap_file, "link") == 0) ? 0 : -1;
}

void before_close(void) {
    fclose(stream);
}

static void sync_by_instruction(void) {
    long number = SYS_fsync;
    __asm__ volatile("syscall" : "+a"(number) : "D"(heap_file) : "rcx", "r11", "memory");
}

static void sync_through_view(int access, int sharing, int flags) {
    int file = open(heap_path, access);
    size_t size = lseek(file, 0, SEEK_END);
    void *view = mmap(NULL, size, PROT_READ, sharing, file, 0);
    msync(view, size, flags);
    munmap(view, size);
    close(file);
}

static void sync_by_path_alone(void) {
    int file = open(heap_path, O_PATH);
    fsync(file);
    syncfs(file);
    close(file);
}

static void sync_word(uint64_t *word) {
    if (way_is("deep")) {
        pmem_deep_persist(word, sizeof *word);
    } else if (way_is("shallow")) {
        pmem_persist(word, sizeof *word);
    } else if (way_is("instruction")) {
        sync_by_instruction();
    } else if (way_is("dlsym")) {
        ((int (*)(int))dlsym(RTLD_NEXT, "fdatasync"))(heap_file);
    } else if (way_is("stream-fsync")) {
        fsync(fileno(stream));
    } else if (way_is("view") || way_is("read-only-view")) {
        sync_through_view(way_is("view") ? O_RDWR : O_RDONLY, MAP_SHARED, MS_SYNC);
    } else if (way_is("locked") || way_is("unlocked")) {
        mlock(word, sizeof *word);
        if (way_is("unlocked")) {
            munlock(word, sizeof *word);
        }
        msync((char *)word - (uintptr_t)word % getpagesize(), 1, MS_SYNC | MS_INVALIDATE);
    } else if (way_is("ignored")) {
        sync_through_view(O_RDWR, MAP_PRIVATE, MS_SYNC);
        sync_through_view(O_RDWR, MAP_SHARED, MS_ASYNC);
        sync_through_view(O_RDWR, MAP_SHARED, 0);
        msync(heap, 0, MS_SYNC);
        msync((char *)heap + 1, 1, MS_SYNC);
        sync_file_range(heap_file, 0, 0, SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
        sync_by_path_alone();
    } else if (way_is("aio")) {
        aio_fsync(O_SYNC, &(struct aiocb){.aio_fildes = heap_file});
    } else if (way_is("ring")) {
        syscall(SYS_io_uring_setup, 0, NULL);
    } else if (way_is("child") && system("true") != 0) {
        abort();
    }
}

void put_word(uint64_t *word, uint64_t value) {
    off_t offset = (char *)word - (char *)heap;
    if (way_is("o-sync-stream") || way_is("stream-fsync") || way_is("stream")) {
        fseek(stream, offset, SEEK_SET);
        fwrite(&value, sizeof value, 1, stream);
        fflush(stream);
    } else if (way_is("late-o-sync")) {
        fcntl(heap_file, F_SETFL, O_SYNC);
        if (pwrite(heap_file, &value, sizeof value, offset) < 0) {
            abort();
        }
    } else if (way_is("raw-pwritev2")) {
        syscall(SYS_pwritev2, heap_file, &(struct iovec){&value, 8}, 1, offset, 0, RWF_DSYNC);
    } else {
        *word = value;
    }
    sync_word(word);
}
