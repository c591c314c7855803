#include "stores.h"

#include <linux/futex.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "injection.h"
#include "log.h"
#include "open_pages.h"

enum {
    MOST_STEPS_IN_HAND = 20000,
    STEPS_PER_OPERATION = 64,
    MOST_STEPS_IN_A_PAGE = 600, /* between two file operations */
    PAGE_SLOTS = 1024,
    MOST_PAGES_IN_A_STEP = 32, /* a scatter instruction may reach sixteen, each across two pages */
    MOST_PAGES_BESIDE_STEPS = 16,
    MOST_RANGES = 1024 + 6,
    DIRECTION_FLAG = 1 << 10
};

struct range {
    uint64_t start;
    uint64_t size;
};

static unsigned steps_in_hand;
static uint16_t steps_in_page[PAGE_SLOTS];

void stores_begin(void) {
    steps_in_hand = MOST_STEPS_IN_HAND;
    memset(steps_in_page, 0, sizeof steps_in_page);
}

static struct region *writable_region_at(const struct thread *thread, uint64_t address) {
    struct region *region = space_region_at(thread->space, address);
    return region && region->protection & PROT_WRITE ? region : NULL;
}

static int trapping(const struct region *region) {
    return (region->protection & ~PROT_WRITE) | PROT_READ;
}

void stores_guard(struct thread *thread) {
    struct space *space = thread->space;
    struct detour detour = detour_begin(thread, space->call_site);
    bool is_guarded = true;
    for (size_t index = 0; index < space->region_count; index++) {
        const struct region *region = &space->regions[index];
        if (region->protection & PROT_WRITE) {
            is_guarded &= detour_protect(&detour, region->start, region->end - region->start,
                                         trapping(region));
        }
    }
    detour_end(&detour);
    space->has_open_pages &= !is_guarded;
    open_pages_compare();
}

bool stores_guard_before(const struct call *call) {
    struct user_regs_struct registers;
    thread_call(call->thread, &registers);
    if (detour_before_call(call->thread, &registers)) {
        stores_guard(call->thread);
    }
    return false;
}

static void open_range(struct detour *detour, const struct region *region, struct range range) {
    struct space *space = detour->thread->space;
    uint64_t start = range.start & PAGE_MASK;
    uint64_t end = range.start + least(range.size, region->end - range.start);
    for (uint64_t page = start; page < end; page += PAGE_SIZE) {
        open_pages_add(space, region, page);
    }
    detour_protect(detour, start, end - start, region->protection);
}

/* The bytes in each element of the `rep movs` or `rep stos` at the thread's address, or 0. */
static unsigned repeated_width(const struct detour *detour, bool *copies) {
    enum {
        REP = 0xf3,
        WIDE = 0x48,
        MOVS = 0xa4,
        STOS = 0xaa
    };
    uint8_t code[3] = {0};
    thread_read(detour->thread, detour->registers.rip, code, sizeof code);
    uint8_t opcode = code[1] == WIDE ? code[2] : code[1];
    *copies = (opcode & ~1) == MOVS;
    if (code[0] != REP || (!*copies && (opcode & ~1) != STOS)) {
        return 0;
    }
    return !(opcode & 1) ? 1 : code[1] == WIDE ? sizeof(uint64_t) : sizeof(uint32_t);
}

/* A step of a string instruction moves one byte. So the tracer does a page's worth itself. */
static bool do_repeated(struct detour *detour, const struct region *region) {
    struct user_regs_struct *at = &detour->registers;
    bool copies;
    unsigned width = repeated_width(detour, &copies);
    if (!width || at->eflags & DIRECTION_FLAG || at->rdi < region->start ||
        at->rdi >= region->end) {
        return false;
    }
    char bytes[PAGE_SIZE];
    uint64_t size = least(at->rcx, (PAGE_SIZE - at->rdi % PAGE_SIZE) / width) * width;
    uint64_t offset = region->offset + at->rdi - region->start;
    int file = open_pages_file(region->node);
    if (!size || pread(file, bytes, size, offset) != (ssize_t)size) {
        return false;
    }
    if (copies &&
        (at->rdi - at->rsi < size || thread_read(detour->thread, at->rsi, bytes, size) != size)) {
        return false;
    }
    for (uint64_t done = 0; !copies && done < size; done += width) {
        memcpy(bytes + done, &at->rax, width);
    }
    if (pwrite(file, bytes, size, offset) != (ssize_t)size) {
        return false;
    }
    log_add((struct record){.kind = RECORD_WRITE, .node = region->node, offset, .size = size},
            bytes);
    at->rdi += size;
    at->rsi += copies * size;
    at->rcx -= size / width;
    return true;
}

/* The address in a guarded region at which the thread's SIGSEGV arose, or 0. */
static uint64_t trapped_address(const struct thread *thread) {
    siginfo_t fault;
    bool is_denied =
        !ptrace(PTRACE_GETSIGINFO, thread->id, 0, &fault) && fault.si_code == SEGV_ACCERR;
    uint64_t address = is_denied ? (uint64_t)fault.si_addr : 0;
    return writable_region_at(thread, address) ? address : 0;
}

static int step_store(struct detour *detour, uint64_t address) {
    struct thread *thread = detour->thread;
    uint64_t opened[MOST_PAGES_IN_A_STEP];
    size_t count = 0;
    size_t open_before = open_pages_count();
    int signal;
    do {
        opened[count++] = address & PAGE_MASK;
        open_range(detour, writable_region_at(thread, address), (struct range){address, 1});
        signal = detour_step(detour);
        address = signal == SIGSEGV ? trapped_address(thread) : 0;
    } while (address && count < COUNT(opened));
    siginfo_t raised;
    ptrace(PTRACE_GETSIGINFO, thread->id, 0, &raised);
    while (count--) {
        detour_protect(detour, opened[count], PAGE_SIZE,
                       trapping(writable_region_at(thread, opened[count])));
    }
    ptrace(PTRACE_SETSIGINFO, thread->id, 0, &raised);
    open_pages_take_back(open_before);
    return signal;
}

int stores_on_fault(struct thread *thread) {
    uint64_t address = trapped_address(thread);
    if (!address) {
        return SIGSEGV;
    }
    const struct region *region = writable_region_at(thread, address);
    uint16_t *in_page = &steps_in_page[address / PAGE_SIZE % PAGE_SLOTS];
    struct detour detour = detour_begin(thread, thread->space->call_site);
    int signal = 0;
    /* A store must be logged after those before it, so each step compares the open pages. */
    if (steps_in_hand && *in_page < MOST_STEPS_IN_A_PAGE &&
        open_pages_count() <= MOST_PAGES_BESIDE_STEPS) {
        threads_stop_others(thread); /* or they could store while the page is writable */
        open_pages_compare();
        steps_in_hand--;
        ++*in_page;
        space_log_site(thread, detour.registers.rip);
        log_begin_operation("store");
        signal = do_repeated(&detour, region) ? 0 : step_store(&detour, address);
    } else {
        thread->space->has_open_pages = true;
        open_range(&detour, region, (struct range){address, 1});
    }
    detour_end(&detour);
    return signal;
}

static bool only_reads_memory(const struct call *call) {
    int command = call->arguments[1] & FUTEX_CMD_MASK;
    return call->number == SYS_madvise || call->number == SYS_mmap || call->number == SYS_sendto ||
           call->number == SYS_rt_sigreturn ||
           (call->number == SYS_futex &&
            (command <= FUTEX_CMP_REQUEUE || command == FUTEX_WAIT_BITSET ||
             command == FUTEX_WAKE_BITSET));
}

/* Any argument may be an address, and the next may be its size. */
static size_t list_ranges(const struct call *call, struct range ranges[MOST_RANGES]) {
    const uint64_t *arguments = call->arguments;
    bool has_size = call->number == SYS_read || call->number == SYS_pread64 ||
                    call->number == SYS_recvfrom || call->number == SYS_getrandom ||
                    call->number == SYS_getdents64;
    size_t count = 0;
    for (; count < COUNT(call->arguments); count++) {
        bool is_buffer = has_size && count == (call->number != SYS_getrandom);
        ranges[count] =
            (struct range){arguments[count], is_buffer ? arguments[count + 1] : PAGE_SIZE};
    }
    struct msghdr message = {0};
    if (call->number == SYS_recvmsg) {
        thread_read(call->thread, arguments[1], &message, sizeof message);
    } else if (call->number == SYS_readv || call->number == SYS_preadv ||
               call->number == SYS_preadv2) {
        message = (struct msghdr){.msg_iov = (void *)arguments[1], .msg_iovlen = arguments[2]};
    }
    size_t bytes = least(message.msg_iovlen, MOST_RANGES - count) * sizeof *ranges;
    return count + thread_read(call->thread, (uint64_t)message.msg_iov, ranges + count, bytes) /
                       sizeof *ranges;
}

void stores_before_call(const struct call *call, const struct user_regs_struct *registers) {
    struct thread *thread = call->thread;
    struct range ranges[MOST_RANGES];
    size_t count = thread->holds_pages || only_reads_memory(call) ? 0 : list_ranges(call, ranges);
    struct detour detour = {0};
    for (size_t index = 0; index < count; index++) {
        struct range rest = ranges[index];
        for (const struct region *region;
             rest.size && (region = writable_region_at(thread, rest.start));) {
            if (!detour.thread) {
                if (!detour_before_call(thread, registers)) {
                    return;
                }
                detour = detour_begin(thread, thread->space->call_site);
            }
            open_range(&detour, region, rest);
            rest =
                (struct range){region->end, rest.size - least(rest.size, region->end - rest.start)};
        }
    }
    if (detour.thread) {
        detour_end(&detour);
        thread->holds_pages = thread->space->has_open_pages = true;
        thread->space->holders++;
    }
}

static void guard_if_free(struct thread *thread) {
    if (thread->space->has_open_pages && !thread->space->holders) {
        stores_guard(thread);
    }
}

void stores_after_call(struct thread *thread) {
    if (thread->holds_pages) {
        thread->holds_pages = false;
        thread->space->holders--;
        guard_if_free(thread);
    }
}

void stores_after_operation(struct thread *thread) {
    steps_in_hand = least(steps_in_hand + STEPS_PER_OPERATION, MOST_STEPS_IN_HAND);
    memset(steps_in_page, 0, sizeof steps_in_page);
    guard_if_free(thread);
}
