/* Runs a library's own machine code, with nothing of crashtest's in the process, and prints each
 * state that its files pass through.
 *
 * The files are mapped read-only. An instruction that stores to one faults, and is then run by
 * itself under the processor's trap flag. Each line of output has the words that one instruction
 * changed, as their file's inode, their offset and their new value.
 *
 * Two things have no promised order, and get one line for all that they change: a call of libc, and
 * a string instruction that runs backwards. A pwrite gets a line for each page.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <link.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    PAGE_BYTES = 4096,
    PAGE_WORDS = PAGE_BYTES / sizeof(uint64_t),
    TRAP_FLAG = 0x100,
    DIRECTION_FLAG = 0x400,
    MOST_MAPPINGS = 64,
    MOST_OPEN_PAGES = 4096
};

/* A target may look for the largest gap among its addresses, so the engine's are taken here too. */
static void *const ENGINES_PLACE = (void *)0x123400000000;

static struct mapping {
    char *start;
    size_t size;
    ino_t inode;
    off_t offset;
} mappings[MOST_MAPPINGS];
static size_t mapping_count;

/* The pages that the present instruction may write to. */
static struct page {
    uint64_t *words;
    ino_t inode;
    off_t offset;
    uint64_t before[PAGE_WORDS];
} open_pages[MOST_OPEN_PAGES];
static size_t open_count;

static greg_t stepped;
static uintptr_t libc_start;
static uintptr_t libc_size;

static void require(bool condition, const char *what) {
    if (!condition) {
        fprintf(stderr, "%s\n", what);
        _exit(1);
    }
}

static ino_t inode_of(int file) {
    struct stat status;
    require(fstat(file, &status) == 0, "fstat failed");
    return status.st_ino;
}

static bool print_changes(const struct page *page) {
    bool any = false;
    for (size_t word = 0; word < PAGE_WORDS; word++) {
        if (page->words[word] != page->before[word]) {
            printf("%lu %lu %lu ", page->inode, page->offset + word * sizeof(uint64_t),
                   page->words[word]);
            any = true;
        }
    }
    return any;
}

/* A structure's adapter may call this. */
void crashtest_answer(const void *bytes, size_t size) {
}

void *mmap(void *address, size_t size, int protection, int flags, int file, off_t offset) {
    bool is_watched = file >= 0 && (flags & MAP_SHARED) && (protection & PROT_WRITE);
    char *start = (char *)syscall(SYS_mmap, address, size, is_watched ? PROT_READ : protection,
                                  flags, file, offset);
    if (is_watched && start != MAP_FAILED) {
        require(mapping_count < MOST_MAPPINGS, "there are too many mappings");
        mappings[mapping_count++] = (struct mapping){start, size, inode_of(file), offset};
    }
    return start;
}

/* It writes up to the end of one page, and the caller must then ask again. */
static ssize_t write_in_page(int file, const char *from, size_t size, off_t offset) {
    uint64_t after[PAGE_WORDS] = {0};
    struct page page = {after, inode_of(file), offset - offset % PAGE_BYTES, {0}};
    size_t room = page.offset + PAGE_BYTES - offset;
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    FILE *reader = fopen(path, "r");
    require(reader && pread(fileno(reader), page.before, PAGE_BYTES, page.offset) >= 0, path);
    ssize_t written = syscall(SYS_pwrite64, file, from, size < room ? size : room, offset);
    require(written > 0 && pread(fileno(reader), after, PAGE_BYTES, page.offset) > 0, path);
    fclose(reader);
    if (print_changes(&page)) {
        putchar('\n');
    }
    return written;
}

ssize_t pwrite(int file, const void *from, size_t size, off_t offset) {
    for (size_t done = 0; done < size;) {
        done += write_in_page(file, (const char *)from + done, size - done, offset + done);
    }
    return size;
}

/* The newest counts, since it may have taken the place of another. */
static const struct mapping *mapping_at(const char *address) {
    for (size_t number = mapping_count; number--;) {
        if ((size_t)(address - mappings[number].start) < mappings[number].size) {
            return &mappings[number];
        }
    }
    return NULL;
}

static void on_fault(int number, siginfo_t *details, void *context) {
    (void)number;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    const struct mapping *mapping = mapping_at(details->si_addr);
    require(mapping && open_count < MOST_OPEN_PAGES, "the library crashed");
    char *start = (char *)((uintptr_t)details->si_addr & -PAGE_BYTES);
    struct page *page = &open_pages[open_count++];
    page->words = (uint64_t *)start;
    page->inode = mapping->inode;
    page->offset = mapping->offset + (start - mapping->start);
    memcpy(page->before, start, PAGE_BYTES);
    require(mprotect(start, PAGE_BYTES, PROT_READ | PROT_WRITE) == 0, "mprotect failed");
    stepped = registers[REG_RIP];
    registers[REG_EFL] |= TRAP_FLAG;
}

static void on_step(int number, siginfo_t *details, void *context) {
    (void)number, (void)details;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    bool is_in_libc = registers[REG_RIP] - libc_start < libc_size;
    if (is_in_libc || (registers[REG_RIP] == stepped && registers[REG_EFL] & DIRECTION_FLAG)) {
        return;
    }
    bool any = false;
    while (open_count) {
        struct page *page = &open_pages[--open_count];
        any |= print_changes(page);
        require(mprotect(page->words, PAGE_BYTES, PROT_READ) == 0, "mprotect failed");
    }
    if (any) {
        putchar('\n');
    }
    registers[REG_EFL] &= ~TRAP_FLAG;
}

static int find_libc(struct dl_phdr_info *library, size_t size, void *unused) {
    (void)size, (void)unused;
    for (int index = 0; index < library->dlpi_phnum; index++) {
        const Elf64_Phdr *segment = &library->dlpi_phdr[index];
        if (strstr(library->dlpi_name, "/libc.so") && segment->p_flags & PF_X) {
            libc_start = library->dlpi_addr + segment->p_vaddr;
            libc_size = segment->p_memsz;
        }
    }
    return 0;
}

int main(int count, char **arguments) {
    require(count == 4, "the arguments are a library, a directory and the heap's size");
    mmap(ENGINES_PLACE, PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    dl_iterate_phdr(find_libc, NULL);
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, NULL);
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_step, .sa_flags = SA_SIGINFO}, NULL);
    void *library = dlopen(arguments[1], RTLD_NOW);
    require(library, dlerror());
    int (*open_heap)(const char *, size_t) = dlsym(library, "ct_open");
    require(open_heap(arguments[2], atol(arguments[3])) == 0, "ct_open failed");
    return 0;
}
