/* Offers the site's header a copy of what this node has read, for the policies that leave copies
 * along the path to a reader. The header then fetches it from within the site. */
#pragma once

#include "replicator/demand/internal.h"

struct site_offer *site_offer_new(struct demand *demand);
void site_offer_free(struct site_offer *site_offer);

/* This node has just got the whole file for a reader. */
void site_offer_note(struct site_offer *site_offer, uint64_t inode);

/* Makes the offers that are due now. One that fails is not repeated. */
void site_offer_flush(struct site_offer *site_offer, struct deadline deadline);
