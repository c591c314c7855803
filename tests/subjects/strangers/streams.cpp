// The allocator of ../verdicts/slots.c, with a file beside its heap that it keeps through the C++
// library's streams. With WAY=torn, it writes that file in place, so a kill can leave it empty.
#include "../verdicts/slots.h"

#include <filesystem>
#include <fstream>
#include <iostream>
#include <sstream>

static const int VERSION = 7;

static void write_version(const std::string &path) {
    std::ofstream file(path);
    file << VERSION << std::endl;
}

int after_open(void) {
    std::string path = std::string(heap_path) + ".version";
    if (!std::filesystem::exists(path)) {
        std::string draft = way_is("torn") ? path : path + ".new";
        write_version(draft);
        std::filesystem::rename(draft, path);
    }
    std::ifstream file(path);
    std::string line;
    std::getline(file, line);
    std::istringstream words(line);
    words.imbue(std::locale());
    int version = 0;
    words >> version;
    std::cout << "version " << version << std::endl;
    return version == VERSION ? 0 : -1;
}
