#include "sandbox/call_paths.h"

#include "base/memory.h"
#include "model/trace.h"
#include "sandbox/frame_rules.h"
#include "sandbox/libraries.h"
#include "sandbox/tail_calls.h"
#include "sandbox/threads.h"
#include <string.h>
#include <unwind.h>

enum {
    MOST_OTHER_FRAMES =
        24 /* of the engine and the system, that are passed on the way to the target */
};

static bool *wants_whole;

void call_paths_init(void) {
    wants_whole = share(sizeof *wants_whole);
}

void call_paths_configure(bool whole) {
    *wants_whole = whole;
}

bool call_paths_are_whole(void) {
    return wants_whole && *wants_whole && trace_has_spare_sites();
}

/* The target's frames, as a site has them. */
struct path {
    uint64_t frames[STACK_FRAMES + MAX_TAIL_CALLS + 1];
    int depth;
    uintptr_t inner; /* the address of the last frame that was looked at, the target's or not */
};

/* Of the C++ library's frames only the innermost is kept. A stream writes from so deep inside it
 * that a site would have no room for the target's line, and all such writes would look alike. */
static void add_if_targets(struct path *path, uintptr_t address) {
    const struct library *module = libraries_of_target_at((void *)(address - 1));
    if (module && !module->is_helper && (module->owner != OWNER_SYSTEM || !path->depth)) {
        path->frames[path->depth++] = location_in(module->number, address - module->elf.dlpi_addr);
    }
}

static void add_frame(struct path *path, struct frame frame) {
    uintptr_t jumps[MAX_TAIL_CALLS];
    bool made_call = path->inner && frame.top[-1] == frame.address; /* and not a hook */
    int count = made_call ? tail_calls_between(path->inner, frame.top - 1, jumps) : 0;
    for (int index = 0; index < count; index++) {
        add_if_targets(path, jumps[index]);
    }
    add_if_targets(path, frame.address);
    path->inner = frame.address;
}

/* Assembly that has no tables may still have its return address on top of the stack. */
static struct frame_rule guess_rule(struct frame frame) {
    bool is_leaf = threads_on_stack(frame.top, WORD_BYTES) && libraries_is_code((void *)*frame.top);
    return (struct frame_rule){.kind = is_leaf ? FRAME_BY_STACK_POINTER : FRAME_OUTERMOST,
                               .end = WORD_BYTES,
                               .return_address = -WORD_BYTES};
}

/* It ends where the driver called the target. Returns false if the unwinder is needed. */
static __attribute__((noinline)) bool follow_rules(struct path *path, int most) {
    const uintptr_t *own = __builtin_frame_address(0);
    struct frame frame = {own[1], own + 2};
    const char *frame_pointer = (const char *)own[0];
    bool has_guessed = false;
    for (int passed = 0; passed < most + MOST_OTHER_FRAMES; passed++) {
        add_frame(path, frame);
        if (path->depth >= most || (path->depth && libraries_is_engine((void *)frame.address))) {
            break;
        }
        struct frame_rule rule = frame_rule_at(frame.address - 1);
        has_guessed |= rule.kind == FRAME_UNKNOWN;
        rule = rule.kind == FRAME_UNKNOWN ? guess_rule(frame) : rule;
        if (rule.kind == FRAME_COMPLEX || rule.kind == FRAME_OUTERMOST) {
            return rule.kind == FRAME_OUTERMOST || has_guessed;
        }
        const char *end =
            (rule.kind == FRAME_BY_FRAME_POINTER ? frame_pointer : (const char *)frame.top) +
            rule.end;
        if (has_guessed && !threads_on_stack(end - WORD_BYTES, WORD_BYTES)) {
            break;
        }
        frame =
            (struct frame){*(const uintptr_t *)(end + rule.return_address), (const uintptr_t *)end};
        if (rule.saved_frame_pointer) {
            frame_pointer = (const char *)frame.top[rule.saved_frame_pointer];
        }
    }
    return true;
}

static _Unwind_Reason_Code keep_frame(struct _Unwind_Context *context, void *argument) {
    struct stack *stack = argument;
    int was_struck = 0;
    uintptr_t address = _Unwind_GetIPInfo(context, &was_struck);
    stack->frames[stack->count++] =
        (struct frame){address + was_struck, (const uintptr_t *)_Unwind_GetCFA(context)};
    return stack->count < STACK_FRAMES ? _URC_NO_REASON : _URC_END_OF_STACK;
}

/* The unwinder knows nothing of a translation, so it is shown the library's own instruction. */
void call_paths_unwind(struct stack *stack, ucontext_t *context) {
    uintptr_t unused = 0;
    uintptr_t *instruction = context ? instruction_in(context) : &unused;
    uintptr_t real = *instruction;
    int struck = 0;
    *instruction = libraries_original_of(real);
    stack->count = 0;
    _Unwind_Backtrace(keep_frame, stack);
    while (context && struck < stack->count && stack->frames[struck].address != *instruction + 1) {
        struck++;
    }
    stack->count -= struck;
    memmove(stack->frames, stack->frames + struck, stack->count * sizeof *stack->frames);
    *instruction = real;
}

static void add_frames(struct path *path, const struct stack *stack) {
    path->depth = 0;
    path->inner = 0;
    for (int index = 0; index < stack->count && path->depth < STACK_FRAMES; index++) {
        add_frame(path, stack->frames[index]);
    }
}

static struct site site_of(const uint64_t *path, int depth) {
    struct site site = {0};
    memcpy(site.frames, path, least(depth, SITE_DEPTH) * sizeof *path);
    return site;
}

/* Add a path to the trace as a chain of sites, and return the innermost. */
static uint32_t chain_of(const uint64_t *path, int depth) {
    if (depth <= 0) {
        return 0;
    }
    struct site site = site_of(path, depth);
    return trace_site(&site, chain_of(path + SITE_DEPTH, depth - SITE_DEPTH));
}

static uint32_t finish(const struct path *path, struct site *site) {
    int depth = least(path->depth, STACK_FRAMES);
    *site = site_of(path->frames, depth);
    return call_paths_are_whole() ? chain_of(path->frames + SITE_DEPTH, depth - SITE_DEPTH) : 0;
}

uint32_t call_path_from(const struct stack *stack, struct site *site) {
    struct path path;
    add_frames(&path, stack);
    return finish(&path, site);
}

static __attribute__((noinline)) uint32_t call_path_by_unwinder(struct site *site) {
    struct stack stack;
    call_paths_unwind(&stack, NULL);
    return call_path_from(&stack, site);
}

uint32_t call_path_here(struct site *site) {
    struct path path;
    path.depth = 0;
    path.inner = 0;
    if (TRANSLATES && follow_rules(&path, call_paths_are_whole() ? STACK_FRAMES : SITE_DEPTH)) {
        return finish(&path, site);
    }
    return call_path_by_unwinder(site);
}

uint32_t call_path_site_here(void) {
    struct site site;
    uint32_t callers = call_path_here(&site);
    return trace_site(&site, callers);
}
