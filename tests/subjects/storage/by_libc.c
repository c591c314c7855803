/* Cells that libc writes and reads. swab is not intercepted. */
#include "persist.h"
#include "storage.h"

void storage_write_cell(size_t offset, char value) {
    char text[] = {value, '\0'};
    char *cell = heap + offset;
    if (way("memcpy")) {
        memcpy(cell, text, sizeof text);
    } else if (way("memset")) {
        memset(cell, value, CELL_BYTES);
    } else if (way("strcpy")) {
        strcpy(cell, text);
    } else if (way("snprintf")) {
        snprintf(cell, CELL_BYTES, "%s", text);
    } else if (way("swab") || way("swab-msync")) {
        swab((char[]){'\0', value}, cell, sizeof text);
    } else {
        *cell = value;
    }
}

char storage_read_cell(size_t offset) {
    char text[CELL_BYTES] = "";
    const char *cell = heap + offset;
    if (way("memcpy")) {
        memcpy(text, cell, sizeof text);
    } else if (way("strcpy")) {
        strcpy(text, cell);
    } else if (way("snprintf")) {
        snprintf(text, sizeof text, "%.1s", cell);
    } else if (way("swab-reads")) {
        swab(cell, text, 2);
        return text[1];
    } else {
        return *cell;
    }
    return text[0];
}

void storage_persist(size_t offset, size_t size) {
    if (way("swab-msync")) {
        msync(heap + offset / PAGE * PAGE, PAGE, MS_SYNC);
    } else {
        persist(heap + offset, size);
    }
}
