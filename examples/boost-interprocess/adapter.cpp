// Connects Boost.Interprocess's managed_mapped_file to crashtest as an allocator.
//
// The file is mapped at another address each time, so a reference is one of Boost's handles, which
// is an offset. The root is kept in a named object, where a real program would keep it too.

#include "crashtest.h"

#include <boost/interprocess/managed_mapped_file.hpp>
#include <new>
#include <string>

using boost::interprocess::managed_mapped_file;
using boost::interprocess::open_or_create;

static managed_mapped_file *heap;
static ct_ref *root;

int ct_open(const char *dir, size_t size) {
    std::string path = std::string(dir) + "/heap";
    heap = new managed_mapped_file(open_or_create, path.c_str(), size);
    root = heap->find_or_construct<ct_ref>("root")(0);
    return 0;
}

void ct_close(void) {
    delete heap;
}

ct_ref ct_alloc(size_t size, unsigned) {
    void *object = heap->allocate(size, std::nothrow);
    return object ? heap->get_handle_from_address(object) : 0;
}

void ct_free(ct_ref ref) {
    heap->deallocate(ct_addr(ref));
}

void *ct_addr(ct_ref ref) {
    return heap->get_address_from_handle(ref);
}

ct_ref ct_get_root(void) {
    return *root;
}

void ct_set_root(ct_ref ref) {
    *root = ref;
}

const char *ct_check(void) {
    return heap->check_sanity() ? nullptr : "check_sanity() failed";
}
