/* Chooses which images of one crash point get a recovery. There are far too many to try them all,
 * but a recovery can only tell two images apart by what it reads.
 *
 * The first image keeps only what is certainly durable. While a recovery runs, each read of bytes
 * that a lost store would have changed splits the images in two: those that lose that store, as
 * this one does, and those that keep it, which are tried later, depth first. Images that differ
 * only in bytes which recovery never reads, or overwrites first, behave alike, and one stands for
 * them all.
 *
 * Past a budget, the search samples instead: everything kept, one unit lost, one unit kept, and
 * random prefixes.
 *
 * Under disk, all that is done once for each loss of changes to files that disk.h chooses.
 */
#ifndef SEARCH_H
#define SEARCH_H

#include "model/shadow.h"

void search_init(void);

/* Start on the present point, at its first image. If `blind`, reads are not observed, and every
 * store counts as read. */
void search_begin(uint32_t budget, uint32_t samples, bool blind, uint64_t salt);

/* Start instead on the kills just before some of the point's stores, which `samples` random ones
 * follow. Only for the fault kill, at a point that has stores. Returns false if there is no image.
 */
bool search_begin_choosing(bool (*is_chosen)(uint32_t store), uint32_t samples, uint64_t salt);

/* Go to the next image. When there is none, go back to the floors and return false. */
bool search_next(void);

/* Whether the budget ran out at this point. */
bool search_sampled(void);

/* Whether only some of the point's losses of changes to files were tried. */
bool search_sampled_losses(void);

/* A recovery of the present image starts; it reads, or overwrites, `size` bytes of one line. That
 * gives a mask of the line's bytes whose further accesses in this recovery need not be told. */
void search_start_run(void);
uint64_t search_read(uint64_t location, size_t size);
uint64_t search_overwrite(uint64_t location, size_t size);

/* The recovery has made a file end at this location, so nothing beyond that can matter to it. */
void search_cut_file(uint64_t end);

enum {
    MAX_READS = 400
};

/* The reads that this process's present recovery has made of bytes that can differ among the
 * images up to the horizon, in order. */
struct reads {
    bool complete;
    uint32_t count;
    struct read {
        struct page *page;
        uint64_t line;
        uint64_t bytes; /* a mask */
    } list[MAX_READS];
};

const struct reads *search_reads(void);

/* Another process has made some of this recovery's reads, so that list is not complete. */
void search_lose_reads(void);

/* The present image gets no recovery, but one would make this read. */
void search_repeat_read(const struct read *read);

/* The present recovery may have read more than it reported. So a few samples follow the search. */
void search_doubt(void);

/* Time is short: end the search at this point with at most so many samples. */
void search_cut_short(uint32_t samples);

/* What the present recovery reads from now on is only a sample, and splits nothing. */
void search_stop_watching(void);

/* The twin of an image is the one that keeps the most stores among all that it stands for. Switch
 * to it, and back. */
void search_show_twin(void);
void search_hide_twin(void);

#endif
