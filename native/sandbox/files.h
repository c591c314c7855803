/* The heap's real files on the scratch file system, and keeping them equal to the shadow, which is
 * the engine's copy of what they should hold.
 *
 * The scratch directory has heap/, which the target sees, and store/, which holds a second link to
 * each file. A file therefore keeps its inode, and mappings of it stay good, while images in which
 * it has another name, or none, come and go.
 */
#ifndef FILES_H
#define FILES_H

#include "base/base.h"
#include <sys/stat.h>

enum {
    NO_FILE = -1
};

/* The directory given to ct_open. */
const char *files_heap_directory(void);

void files_init(void);

/* Remove the scratch directory. */
void files_remove_scratch(void);

/* Give up if the scratch directory is full. For the moment at which something fails, since the
 * files may have been cleared away by the time of the reply. */
void files_require_room(void);

/* Point this process at an empty directory whose files are not followed, and back. */
void files_use_spare_directory(void);
void files_use_heap_directory(void);

/* Which of the heap's files this is the status of, or NO_FILE. */
int files_identify(const struct stat *status);
bool files_share_device_with(const struct stat *status);
bool files_changed_in_this_run(const struct stat *status);

/* The engine's own descriptor for a file, and its own view of a location. */
int files_descriptor(uint32_t file);
char *files_view(uint64_t location);

/* Follow a file that is new, under this number. `name` is its path in the heap's directory. */
void files_adopt(uint32_t file, const char *name);

/* The size that a file really has, even with no name. */
uint64_t files_size(uint32_t file);

/* What the files in the directory given to ct_open take up, without their holes. */
uint64_t files_bytes_on_medium(void);

/* Store a word in its file, unless that ends before it. */
void files_set_word(uint64_t location, uint64_t value);

/* Make the files equal to the shadow. Returns whether any contents differed. */
bool files_repair(void);

/* How often that was done. Any page of the files may have changed each time. */
uint64_t files_repair_count(void);

/* Add events for the files that were created, resized, renamed or removed, and follow them.
 * `site` is the call that did it, or 0. */
void files_record_changes(uint32_t site);

/* Call `visit` with each page in which the files differ from the shadow. */
void files_each_difference(void (*visit)(uint64_t page));

/* Copy the image in the shadow to a directory. */
void files_copy_to(const char *directory);

/* A page that was once touched stays in its file, and every later repair reads it. This turns such
 * pages back into holes where there are many. The files must equal the shadow, and still do after.
 */
void files_drop_spare_pages(void);

struct range_of_file {
    size_t skipped; /* bytes from the start of the range that was asked about */
    size_t size;
};

/* What is left of a range without the holes at its two ends. Those hold only zeros. */
struct range_of_file files_trim_holes(uint64_t location, size_t size);

#endif
