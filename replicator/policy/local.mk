libaspenfs_a_SOURCES += \
	replicator/policy/auto/auto.c \
	replicator/policy/auto/rounds.c replicator/policy/auto/rounds.h \
	replicator/policy/availability.c \
	replicator/policy/btbest/btbest.c \
	replicator/policy/btbest/drawing.c \
	replicator/policy/btbest/estimate.c replicator/policy/btbest/estimate.h \
	replicator/policy/btbest/heat.c replicator/policy/btbest/heat.h \
	replicator/policy/cache.c replicator/policy/cache.h \
	replicator/policy/efs.c \
	replicator/policy/explain.c replicator/policy/explain.h \
	replicator/policy/floor.c replicator/policy/floor.h \
	replicator/policy/heap.c replicator/policy/heap.h \
	replicator/policy/knowledge.c replicator/policy/knowledge.h \
	replicator/policy/lru.c \
	replicator/policy/mix.h \
	replicator/policy/planner.c \
	replicator/policy/policy.c replicator/policy/policy.h \
	replicator/policy/rdt.c replicator/policy/rdt.h \
	replicator/policy/round.c replicator/policy/round.h \
	replicator/policy/settings.c replicator/policy/settings.h \
	replicator/policy/table.h \
	replicator/policy/topology.c replicator/policy/topology.h \
	replicator/policy/tree/exact.c \
	replicator/policy/tree/greedy.c \
	replicator/policy/tree/placer.c replicator/policy/tree/placer.h \
	replicator/policy/tree/program.c replicator/policy/tree/program.h \
	replicator/policy/tree/solver.h \
	replicator/policy/tree/tree.c \
	replicator/policy/verdict.c
