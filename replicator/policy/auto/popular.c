#include "replicator/policy/auto/popular.h"

#define DOUBT 16  /* files taken to have gone unread before any is counted */
#define SPAN 2048 /* files after which the counts are halved */
#define NEWS_PER_REQUEST 256

void popular_note_first_read(struct taste *taste, const struct cache *cache, uint64_t file)
{
    struct knowledge_file known;
    knowledge_find(cache_setup(cache)->knowledge, file, cache_now(cache), &known);
    for (unsigned level = 0; level < known.levels; level++)
        taste->wanted[level] = MIN(taste->wanted[level] + 1, taste->announced[level]);
}

static double announce(struct taste *taste, unsigned level)
{
    if (++taste->announced[level] > SPAN) {
        taste->announced[level] /= 2;
        taste->wanted[level] /= 2;
    }
    return taste->wanted[level] / (taste->announced[level] + DOUBT);
}

void popular_predict(struct forecast *forecast, struct taste *taste)
{
    const struct knowledge *knowledge = cache_setup(forecast->cache)->knowledge;
    struct knowledge_news news;
    for (int i = 0; i < NEWS_PER_REQUEST && knowledge_next_news(knowledge, &taste->cursor, &news);
         i++) {
        const struct cache_entry *entry = cache_find(forecast->cache, news.file);
        if (!entry || !entry->requests)
            forecast_wager(forecast, news.file, CAUSE_POPULAR, announce(taste, news.level));
    }
}
