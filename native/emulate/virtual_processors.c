#include "emulate/virtual_processors.h"

#include "base/base.h"
#include "base/escape.h"
#include "sandbox/threads.h"

enum {
    EVERY_PROCESSOR = BIT(PROCESSOR_COUNT) - 1,
    MAX_PINS = 4096
};

_Static_assert(EVERY_PROCESSOR == (processor_set)EVERY_PROCESSOR, "a set has room for them all");

static struct pin {
    pthread_t thread;
    processor_set set;
} pins[MAX_PINS];
static size_t pin_count;
static uint32_t latest_choice;
static bool were_asked;

static __thread struct {
    bool has_chosen;
    uint32_t choice;
    uint32_t moves;
} self;

void virtual_processors_reset(void) {
    pin_count = 0;
    were_asked = false;
    virtual_processors_choose(0);
}

void virtual_processors_choose(uint32_t choice) {
    self.has_chosen = true;
    self.choice = latest_choice = choice;
    self.moves = 0;
}

int virtual_processors_present(void) {
    uint32_t choice = self.has_chosen ? self.choice : latest_choice;
    uint32_t number = choice;
    if (choice >= PROCESSOR_COUNT) {
        number += self.moves++;
    } else if (choice && !self.has_chosen) {
        number += threads_number();
    }
    processor_set allowed = virtual_processors_allowed(pthread_self());
    while (!(allowed & BIT(number % PROCESSOR_COUNT))) {
        number++;
    }
    were_asked = true;
    return number % PROCESSOR_COUNT;
}

bool virtual_processors_were_asked(void) {
    return were_asked;
}

static struct pin *pin_of(pthread_t thread) {
    for (struct pin *pin = pins; pin < pins + pin_count; pin++) {
        if (pthread_equal(pin->thread, thread)) {
            return pin;
        }
    }
    return NULL;
}

processor_set virtual_processors_allowed(pthread_t thread) {
    return pin_of(thread) ? pin_of(thread)->set : EVERY_PROCESSOR;
}

void virtual_processors_allow(pthread_t thread, processor_set set) {
    struct pin *pin = pin_of(thread);
    if (!pin && set == EVERY_PROCESSOR) {
        return;
    }
    if (!pin && pin_count >= MAX_PINS - MAX_THREADS) {
        give_up(TROUBLE_LIMIT, "the target pins over %d threads", MAX_PINS - MAX_THREADS);
    }
    pin = pin ? pin : &pins[__atomic_fetch_add(&pin_count, 1, __ATOMIC_RELAXED)];
    *pin = (struct pin){thread, set};
}
