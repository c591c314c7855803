#include "sandbox/frame_rules.h"

#include "sandbox/translations.h"
#include <string.h>

enum {
    SLOTS = 2048,
    MOST_REMEMBERED = 8,
    FRAME_POINTER = 6, /* as DWARF numbers the registers of x86-64 */
    STACK_POINTER = 7,
    RETURN_ADDRESS = 16,
    SCRATCH_REGISTERS = 0xf37, /* a bit for each of those that a call need not keep */
    RELATIVE_WORD = 0x1b,      /* the usual encoding of an address: 32 bits, from where it lies */
    OPERAND_MASK = 0x3f
};

/* From "Call Frame Information" in the DWARF standard. The last three hold their own operand. */
enum operation {
    NOTHING = 0x00,
    ADVANCE_1 = 0x02,
    ADVANCE_2 = 0x03,
    ADVANCE_4 = 0x04,
    UNDEFINED = 0x07,
    REMEMBER = 0x0a,
    RECALL = 0x0b,
    DEFINE_END = 0x0c,
    DEFINE_END_REGISTER = 0x0d,
    DEFINE_END_OFFSET = 0x0e,
    DEFINE_END_EXPRESSION = 0x0f,
    SAVED_BY_EXPRESSION = 0x10,
    ARGUMENT_BYTES = 0x2e,
    ADVANCE = 0x40,
    SAVED = 0x80,
    RESTORED = 0xc0
};

struct bases {
    void *text;
    void *data;
    void *function;
};

extern const uint8_t *_Unwind_Find_FDE(void *address, struct bases *bases);

/* A program's threads share these with no lock, so a slot counts only if its check adds up. */
static struct slot {
    uint64_t check;
    uint64_t words[2];
} slots[SLOTS];

_Static_assert(sizeof(struct frame_rule) == sizeof slots[0].words, "a rule fills a slot");

union packed {
    struct frame_rule rule;
    uint64_t words[2];
};

struct reader {
    const uint8_t *next;
    uintptr_t position;
    struct frame_rule rule;
    struct frame_rule remembered[MOST_REMEMBERED];
    size_t depth;
    bool has_expression;
};

static uint64_t read_fixed(struct reader *reader, size_t size) {
    uint64_t value = 0;
    memcpy(&value, reader->next, size);
    reader->next += size;
    return value;
}

static uint64_t read_varying(struct reader *reader) {
    uint64_t value = 0;
    for (int shift = 0;; shift += 7) {
        value |= (uint64_t)(*reader->next & 0x7f) << shift;
        if (*reader->next++ < 0x80) {
            return value;
        }
    }
}

/* A function that realigns its stack goes by a scratch register near its start and its end. The
 * unwinder cannot find that one beyond a hook, and gcc's tables may even name the wrong one. So the
 * path ends there. */
static enum frame_kind kind_by_register(uint64_t number) {
    if (number == FRAME_POINTER || number == STACK_POINTER) {
        return number == FRAME_POINTER ? FRAME_BY_FRAME_POINTER : FRAME_BY_STACK_POINTER;
    }
    bool is_scratch = number < RETURN_ADDRESS && SCRATCH_REGISTERS >> number & 1;
    return is_scratch ? FRAME_OUTERMOST : FRAME_COMPLEX;
}

static void skip_expression(struct reader *reader) {
    size_t size = read_varying(reader);
    reader->next += size;
    reader->has_expression = true;
}

static bool note_saved(struct frame_rule *rule, uint8_t number, uint64_t words) {
    if (number == FRAME_POINTER) {
        rule->saved_frame_pointer = -words;
    } else if (number == RETURN_ADDRESS) {
        rule->return_address = -words * WORD_BYTES;
    }
    return words <= INT8_MAX || (number != FRAME_POINTER && number != RETURN_ADDRESS);
}

/* Returns false for an operation that it cannot follow. */
static bool follow(struct reader *reader, uint8_t code) {
    struct frame_rule *rule = &reader->rule;
    switch (code & ~OPERAND_MASK ? code & ~OPERAND_MASK : code) {
    case NOTHING:
        return true;
    case ADVANCE:
        reader->position += code & OPERAND_MASK;
        return true;
    case ADVANCE_1:
    case ADVANCE_2:
    case ADVANCE_4:
        reader->position += read_fixed(reader, 1 << (code - ADVANCE_1));
        return true;
    case SAVED:
        return note_saved(rule, code & OPERAND_MASK, read_varying(reader));
    case RESTORED:
        return (code & OPERAND_MASK) != RETURN_ADDRESS && note_saved(rule, code & OPERAND_MASK, 0);
    case UNDEFINED:
        rule->kind = read_varying(reader) == RETURN_ADDRESS ? FRAME_OUTERMOST : rule->kind;
        return true;
    case REMEMBER:
        reader->remembered[reader->depth++ % MOST_REMEMBERED] = *rule;
        return reader->depth <= MOST_REMEMBERED;
    case RECALL:
        *rule = reader->remembered[--reader->depth % MOST_REMEMBERED];
        return true;
    case DEFINE_END:
        return follow(reader, DEFINE_END_REGISTER) && follow(reader, DEFINE_END_OFFSET);
    case DEFINE_END_REGISTER:
        rule->kind = kind_by_register(read_varying(reader));
        return true;
    case DEFINE_END_EXPRESSION:
        rule->kind = FRAME_COMPLEX;
        skip_expression(reader);
        return true;
    case SAVED_BY_EXPRESSION:
        read_varying(reader);
        skip_expression(reader);
        return true;
    case DEFINE_END_OFFSET:
        rule->end = read_varying(reader);
        return true;
    case ARGUMENT_BYTES:
        read_varying(reader);
        return true;
    default:
        return false;
    }
}

/* An entry is its length, and that many bytes. Its operations come last, behind a field of its own
 * that also begins with its length. */
static bool follow_entry(struct reader *reader, const uint8_t *entry, uintptr_t address) {
    uint32_t length;
    memcpy(&length, entry, sizeof length);
    size_t skipped = read_varying(reader);
    reader->next += skipped;
    while (reader->next < entry + sizeof length + length && reader->position <= address) {
        if (!follow(reader, *reader->next++)) {
            return false;
        }
    }
    return true;
}

/* Whether the part that several entries share is as compilers for x86-64 write it: with plain units
 * and relative addresses, and not for a signal's frame. */
static bool skip_usual_head(struct reader *reader, const uint8_t *shared) {
    static const uint8_t units[] = {1, 0x78, RETURN_ADDRESS};
    const char *letters = (const char *)shared + 9;
    reader->next = (const uint8_t *)letters + strlen(letters) + 1;
    bool is_usual = TRANSLATES && letters[0] == 'z' && letters[strlen(letters) - 1] == 'R' &&
                    memcmp(reader->next, units, sizeof units) == 0;
    reader->next += sizeof units;
    return is_usual && reader->next[*reader->next] == RELATIVE_WORD;
}

static __attribute__((noinline)) struct frame_rule work_out(uintptr_t address) {
    struct bases bases;
    const uint8_t *entry = _Unwind_Find_FDE((void *)address, &bases);
    if (!entry) {
        return (struct frame_rule){.kind = FRAME_UNKNOWN};
    }
    uintptr_t function = (uintptr_t)bases.function;
    struct reader reader = {.next = entry + 4, .position = function, .rule.function = function};
    const uint8_t *shared = entry + 4 - read_fixed(&reader, 4);
    bool is_simple = skip_usual_head(&reader, shared) && follow_entry(&reader, shared, address);
    reader.next = entry + 16;
    if (is_simple && follow_entry(&reader, entry, address) &&
        (!reader.has_expression || reader.rule.kind == FRAME_OUTERMOST)) {
        return reader.rule;
    }
    return (struct frame_rule){.function = function, .kind = FRAME_COMPLEX};
}

static uint64_t check_of(uintptr_t address, union packed packed) {
    return address + 3 * packed.words[0] + packed.words[1];
}

static inline bool read_slot(const volatile struct slot *slot, uintptr_t address,
                             union packed *packed) {
    *packed = (union packed){.words = {slot->words[0], slot->words[1]}};
    return slot->check == check_of(address, *packed);
}

/* An address has two slots, since two that share one may be on the same hot path. */
inline struct frame_rule frame_rule_at(uintptr_t address) {
    struct slot *pair = &slots[(address ^ address / SLOTS) % (SLOTS / 2) * 2];
    union packed packed;
    if (!read_slot(&pair[0], address, &packed) && !read_slot(&pair[1], address, &packed)) {
        packed.rule = work_out(address);
        pair[1] = pair[0];
        pair[0] = (struct slot){check_of(address, packed), {packed.words[0], packed.words[1]}};
    }
    return packed.rule;
}

void frame_rules_forget(void) {
    memset(slots, 0, sizeof slots);
}
