libaspenfs_a_SOURCES += \
	replicator/browse.c replicator/browse.h \
	replicator/configure.c replicator/configure.h \
	replicator/daemon.c replicator/daemon.h \
	replicator/failover.c replicator/failover.h \
	replicator/invitation.c replicator/invitation.h \
	replicator/membership.c replicator/membership.h \
	replicator/node.c replicator/node.h \
	replicator/report.c replicator/report.h \
	replicator/status.c replicator/status.h \
	replicator/traffic.c replicator/traffic.h

unit_tests += tests/unit/invitation_test
tests_unit_invitation_test_LDADD = $(UNIT_LIBS)
