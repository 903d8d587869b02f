libaspenfs_a_SOURCES += \
	replicator/policy/availability.c \
	replicator/policy/efs.c \
	replicator/policy/lru.c \
	replicator/policy/policy.c replicator/policy/policy.h \
	replicator/policy/rdt.c replicator/policy/rdt.h

libaspenfs_a_SOURCES += \
	replicator/policy/auto/auto.c \
	replicator/policy/auto/budget.c replicator/policy/auto/budget.h \
	replicator/policy/auto/bulk_prefetch.c replicator/policy/auto/bulk_prefetch.h \
	replicator/policy/auto/candidates.c replicator/policy/auto/candidates.h \
	replicator/policy/auto/followers.c replicator/policy/auto/followers.h \
	replicator/policy/auto/logistic.c replicator/policy/auto/logistic.h \
	replicator/policy/auto/outputs.c replicator/policy/auto/outputs.h \
	replicator/policy/auto/plan.c replicator/policy/auto/plan.h \
	replicator/policy/auto/predictor.c replicator/policy/auto/predictor.h \
	replicator/policy/auto/stream.c replicator/policy/auto/stream.h \
	replicator/policy/auto/tree_order.c replicator/policy/auto/tree_order.h \
	replicator/policy/auto/value.c replicator/policy/auto/value.h \
	replicator/policy/auto/walk_prefetch.c replicator/policy/auto/walk_prefetch.h

libaspenfs_a_SOURCES += \
	replicator/policy/btbest/btbest.c replicator/policy/btbest/btbest.h \
	replicator/policy/btbest/drawing.c \
	replicator/policy/btbest/estimate.c replicator/policy/btbest/estimate.h \
	replicator/policy/btbest/heat.c replicator/policy/btbest/heat.h \
	replicator/policy/btbest/ranking.c replicator/policy/btbest/ranking.h

libaspenfs_a_SOURCES += \
	replicator/policy/core/access_stats.c replicator/policy/core/access_stats.h \
	replicator/policy/core/cache.c replicator/policy/core/cache.h \
	replicator/policy/core/compartment.h \
	replicator/policy/core/consumers.c replicator/policy/core/consumers.h \
	replicator/policy/core/explain.c replicator/policy/core/explain.h \
	replicator/policy/core/floor.c replicator/policy/core/floor.h \
	replicator/policy/core/half_life.c replicator/policy/core/half_life.h \
	replicator/policy/core/hash_random.h \
	replicator/policy/core/heap.c replicator/policy/core/heap.h \
	replicator/policy/core/planner.c \
	replicator/policy/core/read_history.c replicator/policy/core/read_history.h \
	replicator/policy/core/round.c replicator/policy/core/round.h \
	replicator/policy/core/settings.c replicator/policy/core/settings.h \
	replicator/policy/core/shadow.c replicator/policy/core/shadow.h \
	replicator/policy/core/topology.c replicator/policy/core/topology.h \
	replicator/policy/core/verdict.c \
	replicator/policy/core/victims.c

libaspenfs_a_SOURCES += \
	replicator/policy/tree/exact.c \
	replicator/policy/tree/greedy.c \
	replicator/policy/tree/link_loads.c replicator/policy/tree/link_loads.h \
	replicator/policy/tree/placer.c replicator/policy/tree/placer.h \
	replicator/policy/tree/program.c replicator/policy/tree/program.h \
	replicator/policy/tree/solver.h \
	replicator/policy/tree/tree.c

unit_tests += tests/unit/policy_bound_test
