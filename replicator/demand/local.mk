libaspenfs_a_SOURCES += \
	replicator/demand/demand.c replicator/demand/demand.h \
	replicator/demand/internal.h \
	replicator/demand/json_rpc.c replicator/demand/json_rpc.h \
	replicator/demand/link_costs.c replicator/demand/link_costs.h \
	replicator/demand/lookup.c replicator/demand/lookup.h

libaspenfs_a_SOURCES += \
	replicator/demand/cache/catalog_follower.c replicator/demand/cache/catalog_follower.h \
	replicator/demand/cache/copy_reports.c replicator/demand/cache/copy_reports.h \
	replicator/demand/cache/evict.c replicator/demand/cache/evict.h \
	replicator/demand/cache/hit_stats.c replicator/demand/cache/hit_stats.h \
	replicator/demand/cache/leftovers.c replicator/demand/cache/leftovers.h \
	replicator/demand/cache/node_cache.c replicator/demand/cache/node_cache.h \
	replicator/demand/cache/prefetch.c replicator/demand/cache/prefetch.h \
	replicator/demand/cache/requests.c \
	replicator/demand/cache/site_offer.c replicator/demand/cache/site_offer.h

libaspenfs_a_SOURCES += \
	replicator/demand/history/access.c replicator/demand/history/access.h \
	replicator/demand/history/exchange.c replicator/demand/history/exchange.h \
	replicator/demand/history/history.c replicator/demand/history/history.h \
	replicator/demand/history/timeline.c replicator/demand/history/timeline.h

libaspenfs_a_SOURCES += \
	replicator/demand/round/plan_records.c replicator/demand/round/plan_records.h \
	replicator/demand/round/round_counts.c replicator/demand/round/round_counts.h \
	replicator/demand/round/round_run.c replicator/demand/round/round_run.h \
	replicator/demand/round/round_timer.c replicator/demand/round/round_timer.h \
	replicator/demand/round/summary.c replicator/demand/round/summary.h
