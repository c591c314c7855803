/* What allocators use of C++. */
#include "forms.h"
#include <algorithm>
#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

namespace {

struct alignas(16) Tagged {
    uint64_t count;
    uint64_t tag;
};

struct Registry {
    std::vector<uint64_t> steps{1};
    ~Registry() {
        steps.clear();
    }
};

Registry registry;
std::mutex mutex;
thread_local std::vector<uint64_t> cache;

} // namespace

static void write_atomic(uint64_t *cell, uint64_t count) {
    reinterpret_cast<std::atomic<uint64_t> *>(cell)->exchange(count); /* atomic */
    make_durable(cell);
}

static uint64_t read_atomic(uint64_t *cell) {
    return reinterpret_cast<std::atomic<uint64_t> *>(cell)->load();
}

static void write_tagged(uint64_t *cell, uint64_t count) {
    auto *tagged = reinterpret_cast<std::atomic<Tagged> *>(cell);
    Tagged old = tagged->load();
    tagged->compare_exchange_strong(old, {count, old.tag + 1}); /* tagged */
    make_durable(cell);
}

static uint64_t read_tagged(uint64_t *cell) {
    return reinterpret_cast<std::atomic<Tagged> *>(cell)->load().count;
}

static void write_mutex(uint64_t *cell, uint64_t count) {
    store(cell, count);
    write_back(cell);
    std::lock_guard<std::mutex> guard(mutex); // no fence
    if (!is_faulty()) {
        fence();
    }
}

static uint64_t read_mutex(uint64_t *cell) {
    std::lock_guard<std::mutex> guard(mutex);
    return *cell;
}

static void write_thread(uint64_t *cell, uint64_t count) {
    store(cell, count);
    write_back(cell);
    std::thread([cell] { make_durable(cell); }).join();
}

static void write_statics(uint64_t *cell, uint64_t count) {
    static auto zero = std::make_unique<uint64_t>(0);
    *cell = count * registry.steps.at(0) + *zero; /* statics */
    make_durable(cell);
}

static uint64_t read_statics(uint64_t *cell) {
    // An entry left by an earlier recovery would hide the fault.
    cache.push_back(*cell);
    return cache.at(cache.size() > 2 ? 0 : cache.size() - 1);
}

static void write_containers(uint64_t *cell, uint64_t count) {
    std::vector<uint64_t> words(3, count);
    std::copy(words.begin(), words.end(), cell); /* containers */
    make_durable(cell);
}

static uint64_t read_containers(uint64_t *cell) {
    std::map<std::string, std::vector<uint64_t>> copies;
    copies["a name too long to be kept inline"].assign(cell, cell + 3);
    return copies.begin()->second[0];
}

static void write_exception(uint64_t *cell, uint64_t count) {
    try {
        throw std::runtime_error("full");
    } catch (const std::exception &) {
        *cell = count; /* exception */
    }
    make_durable(cell);
}

static uint64_t read_exception(uint64_t *cell) {
    try {
        throw *cell;
    } catch (uint64_t count) {
        return count;
    }
}

/* The C++ library copies a single character itself. */
static uint64_t read_string(uint64_t *cell) {
    static volatile size_t one = 1;
    std::string text;
    for (size_t index = 0; index < sizeof *cell; index++) {
        text.append(reinterpret_cast<const char *>(cell) + index, one);
    }
    return *reinterpret_cast<const uint64_t *>(text.data());
}

const struct form forms[] = {
    {"atomic", write_atomic, read_atomic},
    {"tagged", write_tagged, read_tagged},
    {"mutex", write_mutex, read_mutex},
    {"thread", write_thread, NULL},
    {"statics", write_statics, read_statics},
    {"containers", write_containers, read_containers},
    {"string", NULL, read_string},
    {"exception", write_exception, read_exception},
    {NULL, NULL, NULL},
};
