libaspenfs_a_SOURCES += \
	metadata/access.c metadata/access.h \
	metadata/history.c metadata/history.h \
	metadata/timeline.c metadata/timeline.h \
	replicator/demand/chore.c replicator/demand/chore.h \
	replicator/demand/decree.c replicator/demand/decree.h \
	replicator/demand/demand.c replicator/demand/demand.h \
	replicator/demand/dossier.c replicator/demand/dossier.h \
	replicator/demand/exchange.c replicator/demand/exchange.h \
	replicator/demand/heat.c \
	replicator/demand/hints.c replicator/demand/hints.h \
	replicator/demand/inode_set.c replicator/demand/inode_set.h \
	replicator/demand/intake.c \
	replicator/demand/ledger.c replicator/demand/ledger.h \
	replicator/demand/leftovers.c replicator/demand/leftovers.h \
	replicator/demand/links.c replicator/demand/links.h \
	replicator/demand/meter.c replicator/demand/meter.h \
	replicator/demand/minutes.c replicator/demand/minutes.h \
	replicator/demand/mirror.c replicator/demand/mirror.h \
	replicator/demand/parts.h \
	replicator/demand/path.c replicator/demand/path.h \
	replicator/demand/prefetch.c replicator/demand/prefetch.h \
	replicator/demand/reckoning.c replicator/demand/reckoning.h \
	replicator/demand/remote.c replicator/demand/remote.h \
	replicator/demand/room.c replicator/demand/room.h \
	replicator/demand/rounds.c replicator/demand/rounds.h \
	replicator/demand/rules.c \
	replicator/demand/story.c replicator/demand/story.h \
	replicator/demand/tally.c replicator/demand/tally.h \
	replicator/demand/turn.c replicator/demand/turn.h \
	replicator/demand/warm.c \
	replicator/demand/watch.c replicator/demand/watch.h \
	replicator/demand/why.c

EXTRA_PROGRAMS += tests/bench/demand_cost

unit_tests += tests/unit/history_test
tests_unit_history_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/demand_test
tests_unit_demand_test_LDADD = $(UNIT_LIBS)

libaspenfs_a_SOURCES += \
	tools/verbs/heat.c tools/verbs/round.c tools/verbs/rule.c \
	tools/verbs/trace.c tools/verbs/warm.c tools/verbs/why.c
