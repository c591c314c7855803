/* What the translator, in Python, and the engine must agree on. Python reads this file with cffi,
 * so it holds only enums and structs. */
#ifndef TRANSLATION_RECORDS_H
#define TRANSLATION_RECORDS_H

#include <stdint.h>

enum translated_bytes {
    TRAP_BYTE = 0x06, /* no instruction, so it raises SIGILL */
    JUMP_BYTE = 0xe9,
    HOP_BYTE = 0xeb,
    FEEDBACK_UNSET = 0x6b5a3c1d /* both halves of the first word of a comparison that has not run */
};

/* What the instruction behind a hook does. */
enum hook_kind {
    HOOK_LOAD,
    HOOK_STORE,
    HOOK_UPDATE, /* a store that reads too, or that may keep some of its bytes */
    HOOK_STREAM, /* a non-temporal store */
    HOOK_MASKED_STREAM,
    HOOK_LOCKED,
    HOOK_LOCKED_PRIVATELY, /* on the stack, or on a thread's own variable */
    HOOK_CLWB,
    HOOK_CLFLUSH,
    HOOK_FENCE,
    HOOK_PAUSE,
    HOOK_STRING_MOVE,
    HOOK_STRING_STORE,
    HOOK_STRING_LOAD,
    HOOK_STRING_COMPARE,
    HOOK_STRING_SCAN,
    HOOK_GATHER,
    HOOK_SCATTER,
    HOOK_SYSCALL,
    HOOK_TAIL_CALL, /* a jump that may lead to another function; its address is where it leads */
    HOOK_COLD_PART, /* one to a part of its own function that lies elsewhere */
    HOOK_UNKNOWN,   /* it reads or writes an unknown amount from its address */
    /* These matter only to a store buffer. */
    HOOK_DRAIN,       /* it empties the buffer, or makes a store that cannot be followed there */
    HOOK_LOCAL_STORE, /* its address is counted from the thread pointer */
    HOOK_CALL         /* through a pointer; its size is the instruction's, or 0 for a jump */
};

/* It is 32 bits, which one instruction can push. */
struct hook {
    uint32_t kind : 5;
    uint32_t size : 7; /* of the access, or of each element */
    /* A string instruction. */
    uint32_t repeats : 1; /* for a HOOK_CALL: the address is that of the pointer, not its value */
    uint32_t until_equal : 1;
    /* A gather or a scatter. */
    uint32_t index_register : 5;
    uint32_t scale_shift : 2;
    uint32_t has_wide_indices : 1;
    uint32_t lane_shift : 2; /* it has 2 lanes, shifted by this */
    uint32_t data_register : 5;
    uint32_t mask_register : 3; /* not 0 for any store that leaves some of its bytes alone */
};

/* The addresses from `low` on. They may go round, past the highest. */
struct wanted_range {
    uint64_t low;
    uint64_t span;
};

struct part {
    uint32_t start; /* counted from the start of the translation */
    uint32_t size;
};

/* The start of a translation, which is the copy of a library's code and all that goes with it. The
 * library's own code is its "text". */
struct translation {
    /* The engine sets these, and the copy reads them: see record/hook_filter.h. */
    uint64_t filter;
    struct wanted_range stores;
    struct wanted_range flushes;
    uint8_t wants_globals;
    uint8_t wants_fences;
    uint8_t wants_tail_calls;
    uint8_t wants_buffer;
    uint64_t hook;
    uint64_t own_address;
    uint64_t text_address;
    uint64_t copies_address;

    uint64_t text_start;    /* as the library's file gives it */
    uint32_t vector_bytes;  /* of the widest registers that it uses */
    uint32_t is_doubtful;   /* the library may have code that was taken for data */
    uint32_t is_changeable; /* it has code that is writable or relocated, which has no copy */
    struct part counters;   /* a byte for each block */
    struct part comparisons;
    struct part tallies; /* a word for each block whose runs are counted */
    struct part code;
    struct part copies; /* for each byte of the text, where its instruction's copy lies, or 0 */
    struct part places; /* struct copied_place, in order */
    struct part distances_in_code; /* where the code has a distance to the library */
    struct part distances_in_text; /* where the new text has one to the code */
    struct part text;              /* to be put in place of the library's */
};

/* The code from this position on stands for the instruction at that offset in the text. */
struct copied_place {
    uint32_t position;
    uint32_t offset;
};

/* The last operands of one of the library's comparisons. */
struct compared {
    uint64_t operands[2];
};

#endif
