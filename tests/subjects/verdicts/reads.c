/* Two counters on two lines can persist in the wrong order, and recovery then refuses the heap. It
 * reads them in many ways. With SOUND set, their order is right. */
#define _FORTIFY_SOURCE 2
#include "slots.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

struct counters {
    uint64_t started;
    _Alignas(LINE_BYTES) uint64_t finished;
};

static struct counters copy;
static volatile size_t size = sizeof copy; /* so that the compiler cannot check it by itself */

void before_alloc(void) {
    struct counters *counters = spare;
    counters->started++;
    if (getenv("SOUND")) {
        make_durable(counters, sizeof *counters);
    }
    counters->finished = counters->started;
    make_durable(counters, sizeof *counters);
}

static ssize_t by_instruction(void) {
    long file = heap_file, count = size, result = SYS_pread64;
    register long offset __asm__("r10") = SPARE_OFFSET;
    __asm__ volatile("syscall"
                     : "+a"(result)
                     : "D"(file), "S"(&copy), "d"(count), "r"(offset)
                     : "rcx", "r11", "memory");
    return result;
}

static ssize_t by_pipe(void) {
    int ends[2];
    off_t offset = SPARE_OFFSET;
    ssize_t done = pipe(ends) != 0      ? -1
                   : way_is("sendfile") ? sendfile(ends[1], heap_file, &offset, size)
                                        : splice(heap_file, &offset, ends[1], NULL, size, 0);
    done = done > 0 ? read(ends[0], &copy, size) : -1;
    close(ends[0]);
    close(ends[1]);
    return done;
}

static ssize_t by_stream(void) {
    FILE *stream = fopen(heap_path, "r");
    ssize_t done = fseek(stream, SPARE_OFFSET, SEEK_SET) == 0 ? fread(&copy, 1, size, stream) : 0;
    fclose(stream);
    return done;
}

static ssize_t read_counters(void) {
    struct iovec to = {&copy, size};
    struct iovec from = {spare, size};
    if (way_is("fortified")) {
        return pread(heap_file, &copy, size, SPARE_OFFSET);
    }
    if (way_is("syscall")) {
        return syscall(SYS_pread64, heap_file, &copy, size, SPARE_OFFSET);
    }
    if (way_is("dlsym")) {
        __typeof__(pread) *found = dlsym(RTLD_DEFAULT, "pread");
        return found(heap_file, &copy, size, SPARE_OFFSET);
    }
    if (way_is("process_vm_readv")) {
        return process_vm_readv(getpid(), &to, 1, &from, 1, 0);
    }
    if (way_is("unknown-number")) {
        return syscall(SYS_process_vm_readv, getpid(), &to, 1, &from, 1, 0);
    }
    return way_is("instruction") ? by_instruction() : way_is("stream") ? by_stream() : by_pipe();
}

int after_open(void) {
    return read_counters() == sizeof copy && copy.finished <= copy.started ? 0 : -1;
}
