/* Error codes and their messages. */
#include "errors.h"

#include <stdio.h>

int pma_errno;
bool pma_verbose;

static const char *const MESSAGES[] = {
    [PMA_OK] = "no error",
    [PMA_ALREADY_OPEN] = "a heap is already open",
    [PMA_NOT_OPEN] = "no heap is open",
    [PMA_CANNOT_OPEN] = "the heap file cannot be opened for reading and writing",
    [PMA_BAD_FILE_SIZE] = "the heap file's size is not a positive multiple of the page size",
    [PMA_NOT_A_HEAP] = "the file is neither blank nor a heap",
    [PMA_RESIZED] = "the heap file's size is not the one in its header",
    [PMA_NO_ADDRESS] = "no gap in the address space was found for the heap",
    [PMA_CANNOT_MAP] = "the heap cannot be mapped at its address",
    [PMA_OUT_OF_MEMORY] = "no free block is large enough",
    [PMA_BAD_POINTER] = "the pointer is not to an object in the heap",
    [PMA_DAMAGED] = "the heap is damaged",
    [PMA_IN_USE] = "another process has the heap open",
};

const char *pma_strerror(int error) {
    size_t count = sizeof MESSAGES / sizeof MESSAGES[0];
    return (size_t)error < count ? MESSAGES[error] : "unknown error";
}

int pma_fail(enum pma_error error) {
    pma_errno = error;
    if (pma_verbose) {
        fprintf(stderr, "pma: %s\n", pma_strerror(error));
    }
    return error;
}
