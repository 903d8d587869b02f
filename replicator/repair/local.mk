libaspenfs_a_SOURCES += \
	replicator/repair/agenda.c replicator/repair/agenda.h \
	replicator/repair/audit.c replicator/repair/audit.h \
	replicator/repair/census.c replicator/repair/census.h \
	replicator/repair/conflicts.c \
	replicator/repair/demoter.c replicator/repair/demoter.h \
	replicator/repair/duty.c replicator/repair/duty.h \
	replicator/repair/export.c replicator/repair/export.h \
	replicator/repair/forks.c replicator/repair/forks.h \
	replicator/repair/fsck.c \
	replicator/repair/gaps.c replicator/repair/gaps.h \
	replicator/repair/guard.c replicator/repair/guard.h \
	replicator/repair/holding.c replicator/repair/holding.h \
	replicator/repair/inodes.h \
	replicator/repair/inquest.c replicator/repair/inquest.h \
	replicator/repair/keeper.c replicator/repair/keeper.h \
	replicator/repair/nudge.c replicator/repair/nudge.h \
	replicator/repair/omen.c replicator/repair/omen.h \
	replicator/repair/parts.h \
	replicator/repair/placement.c replicator/repair/placement.h \
	replicator/repair/pull.c \
	replicator/repair/pulse.c replicator/repair/pulse.h \
	replicator/repair/reaper.c replicator/repair/reaper.h \
	replicator/repair/repair.c replicator/repair/repair.h \
	replicator/repair/replicas.c \
	replicator/repair/retire.c \
	replicator/repair/room.c \
	replicator/repair/roster.c replicator/repair/roster.h \
	replicator/repair/rule.c replicator/repair/rule.h \
	replicator/repair/salvage.c replicator/repair/salvage.h \
	replicator/repair/scrub.c replicator/repair/scrub.h \
	replicator/repair/secure.c \
	replicator/repair/smart.c replicator/repair/smart.h \
	replicator/repair/summary.c \
	replicator/repair/sweeper.c replicator/repair/sweeper.h \
	replicator/repair/sync.c \
	replicator/repair/task.h \
	replicator/repair/vouch.c \
	replicator/repair/waiting.c replicator/repair/waiting.h

unit_tests += tests/unit/placement_test
tests_unit_placement_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/duty_test
tests_unit_duty_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/smart_test
tests_unit_smart_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/agenda_test
tests_unit_agenda_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/rule_test
tests_unit_rule_test_LDADD = $(UNIT_LIBS)
EXTRA_DIST += tests/unit/holdings.h
