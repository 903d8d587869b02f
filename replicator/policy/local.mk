libaspenfs_a_SOURCES += \
	replicator/policy/auto/auto.c \
	replicator/policy/auto/budget.c replicator/policy/auto/budget.h \
	replicator/policy/auto/forecast.c replicator/policy/auto/forecast.h \
	replicator/policy/auto/guesses.c replicator/policy/auto/guesses.h \
	replicator/policy/auto/odds.c replicator/policy/auto/odds.h \
	replicator/policy/auto/rounds.c replicator/policy/auto/rounds.h \
	replicator/policy/auto/route.c replicator/policy/auto/route.h \
	replicator/policy/auto/stream.c replicator/policy/auto/stream.h \
	replicator/policy/auto/sweep.c replicator/policy/auto/sweep.h \
	replicator/policy/auto/value.c replicator/policy/auto/value.h \
	replicator/policy/auto/walk.c replicator/policy/auto/walk.h \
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
	replicator/policy/pace.c replicator/policy/pace.h \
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

unit_tests += tests/unit/policy_auto_test
tests_unit_policy_auto_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/policy_btbest_test
tests_unit_policy_btbest_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/policy_cache_test
tests_unit_policy_cache_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/policy_floor_test
tests_unit_policy_floor_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/policy_round_test
tests_unit_policy_round_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/policy_tree_test
tests_unit_policy_tree_test_LDADD = $(UNIT_LIBS)

EXTRA_PROGRAMS += tests/bench/planner_cost

EXTRA_DIST += tests/unit/policy_fixture.h
