// The store that marks a slot as used is never made durable. It is made in many ways.
#include "slots.h"

#include <algorithm>
#include <cstdio>
#include <memory>
#include <string>

enum class Size {
    small,
    large
};

namespace {
template <Size size> struct Pool {
    void operator<<(int slot) const {
        heap->used[slot] = 1; /* @operator */
    }
};

__attribute__((always_inline)) inline void mark_inline(int slot) {
    heap->used[slot] = 1; /* @inlined */
}
} // namespace

void take_slot(int slot) {
    uint64_t marks[] = {1};
    char *used = reinterpret_cast<char *>(&heap->used[slot]);
    std::string mark = "xy";
    put_word(&heap->padding[0], slot + 1); // an innocent store to the same page
    if (way_is("header")) {
        std::uninitialized_copy_n(marks, 1, &heap->used[slot]); /* @header */
    } else if (way_is("library-copy")) {
        mark.copy(used, 2); /* @library-copy */
    } else if (way_is("library-store")) {
        mark.copy(used, 1); /* @library-store */
    } else if (way_is("libc")) {
        std::sscanf("1", "%c", used); /* @libc */
    } else if (way_is("operator")) {
        Pool<Size::large>() << slot;
    } else if (way_is("inlined")) {
        mark_inline(slot);
    }
}
