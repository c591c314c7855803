/* Writes eight bytes through one of the functions that _FORTIFY_SOURCE calls, and says that there
 * is room for ROOM. The buffer is larger in truth. The names keep the compiler from folding them.
 */
#include "slots.h"

#include <stdlib.h>
#include <sys/types.h>

void *checked_memcpy(void *, const void *, size_t, size_t) __asm__("__memcpy_chk");
void *checked_memset(void *, int, size_t, size_t) __asm__("__memset_chk");
char *checked_strcpy(char *, const char *, size_t) __asm__("__strcpy_chk");
char *checked_strncpy(char *, const char *, size_t, size_t) __asm__("__strncpy_chk");
char *checked_strcat(char *, const char *, size_t) __asm__("__strcat_chk");
int checked_snprintf(char *, size_t, int, size_t, const char *, ...) __asm__("__snprintf_chk");
int checked_sprintf(char *, int, size_t, const char *, ...) __asm__("__sprintf_chk");
ssize_t checked_read(int, void *, size_t, size_t) __asm__("__read_chk");
ssize_t checked_pread(int, void *, size_t, off_t, size_t) __asm__("__pread_chk");

int after_open(void) {
    static const char text[] = "1234567";
    char buffer[64] = "abc";
    size_t room = atoi(getenv("ROOM"));
    if (way_is("memcpy")) {
        checked_memcpy(buffer, text, sizeof text, room);
    } else if (way_is("memset")) {
        checked_memset(buffer, 0, sizeof text, room);
    } else if (way_is("strcpy")) {
        checked_strcpy(buffer, text, room);
    } else if (way_is("strncpy")) {
        checked_strncpy(buffer, text, sizeof text, room);
    } else if (way_is("strcat")) {
        checked_strcat(buffer, "defg", room);
    } else if (way_is("snprintf")) {
        checked_snprintf(buffer, sizeof text, 1, room, "%s", text);
    } else if (way_is("sprintf")) {
        checked_sprintf(buffer, 1, room, "%s", text);
    } else if (way_is("read")) {
        checked_read(heap_file, buffer, sizeof text, room);
    } else if (way_is("pread")) {
        checked_pread(heap_file, buffer, sizeof text, 0, room);
    }
    return 0;
}
