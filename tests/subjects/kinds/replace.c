/* `replace FILE` gives a file new contents, through stdio and a rename. -DIN_PLACE leaves out the
 * rename, and -DFORGETFUL the fsync. */
#include <stdio.h>
#include <unistd.h>

enum {
    PAUSE_US = 10000
};

int main(int count, char **arguments) {
    char draft[4096];
    if (count != 2) {
        return 2;
    }
#ifdef IN_PLACE
    snprintf(draft, sizeof draft, "%s", arguments[1]);
#else
    snprintf(draft, sizeof draft, "%s.draft", arguments[1]);
#endif
    FILE *file = fopen(draft, "w");
    if (!file) {
        return 2;
    }
    fputs("the new", file);
    fflush(file);
    usleep(PAUSE_US);
    fputs(" contents\n", file);
    fflush(file);
#ifndef FORGETFUL
    fsync(fileno(file));
#endif
    return fclose(file) != 0 || rename(draft, arguments[1]) != 0;
}
