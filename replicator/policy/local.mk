libaspenfs_a_SOURCES += \
	replicator/policy/cache.h \
	replicator/policy/explain.h \
	replicator/policy/floor.c replicator/policy/floor.h \
	replicator/policy/knowledge.h \
	replicator/policy/mix.h \
	replicator/policy/policy.h \
	replicator/policy/round.h \
	replicator/policy/settings.h \
	replicator/policy/topology.c replicator/policy/topology.h
