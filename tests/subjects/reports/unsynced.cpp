/* Closing saves two files, and syncs only a mark that says that they are there. */
#include <crashtest_structure.h>
#include <fcntl.h>
#include <fstream>
#include <sys/mman.h>
#include <unistd.h>

static std::string folder;
static size_t *word;

static inline __attribute__((always_inline)) void save(const char *name) {
#ifdef STREAMS
    std::ofstream(folder + name) << "1" << std::flush;
#else
    int file = open((folder + name).c_str(), O_WRONLY | O_CREAT, 0600);
    if (write(file, "1", 1) == 1) {
        close(file);
    }
#endif
}

static __attribute__((noinline)) void save_first() {
    save("/first");
}

static __attribute__((noinline)) void save_second() {
    save("/second");
}

static bool is_saved(const char *name) {
    char first = 0;
    int file = open((folder + name).c_str(), O_RDONLY);
    return read(file, &first, 1) == 1 && close(file) == 0 && first == '1';
}

static bool is_marked() {
    return access((folder + "/mark").c_str(), F_OK) == 0;
}

int ct_open(const char *dir, size_t) {
    folder = dir;
    int file = open((folder + "/heap").c_str(), O_RDWR | O_CREAT, 0600);
    if (ftruncate(file, 4096) != 0) {
        return 2;
    }
    word = static_cast<size_t *>(mmap(nullptr, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
    close(file);
    return is_marked() && !(is_saved("/first") && is_saved("/second"));
}

void ct_close() {
    if (!is_marked()) {
        save_first();
        save_second();
        int file = open((folder + "/mark").c_str(), O_WRONLY | O_CREAT, 0600);
        fsync(file);
        close(file);
    }
    munmap(word, 4096);
}

void ct_apply(const char *, size_t size) {
    *word = size;
    msync(word, 4096, MS_SYNC);
}

void ct_dump(void (*write)(const void *, size_t)) {
    write(word, sizeof *word);
}
