/* Which of the stores above the floors the present image keeps. The shadow holds that one image:
 * the floors, and whatever these functions have added to them. */
#ifndef IMAGE_CHOICE_H
#define IMAGE_CHOICE_H

#include "model/shadow.h"

void image_choice_init(void);
void image_choice_reset(void);

/* The store after the last one that a unit keeps in the present image, or 0. */
uint32_t image_first_lost(const struct unit *unit);

/* Make a unit keep its stores up to and including this one; 0 for none. */
void image_keep(struct unit *unit, uint32_t store);

/* What image_take_back needs to undo an image_add. Additions are undone latest first. */
struct addition {
    uint32_t applied;
    uint32_t filled_count;
};

/* Keep one store more, and only those that it cannot be kept without. */
struct addition image_add(struct unit *unit, uint32_t store);
void image_take_back(struct unit *unit, struct addition addition);

/* Lose one store more, and only those that cannot be kept without it. */
void image_lose(struct unit *unit, uint32_t store);

/* Keep everything but what a list loses, as struct crash describes it. */
void image_keep_all_but(const uint32_t *lost, uint32_t count);
void image_keep_none(void);

/* Show one of the losses that disk_choose_losses chose. The shadow must be at the floors. */
void image_show_loss(uint32_t number);

/* The inverse of image_keep_all_but. Returns the count. */
uint32_t image_list_lost(uint32_t *lost);
uint32_t image_most_lost(void);

/* Only the part of that list that has LOST_ALONE_BIT set. */
uint32_t image_list_holes(uint32_t *lost);

#endif
