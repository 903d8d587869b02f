libaspenfs_a_SOURCES += \
	replicator/configure.c replicator/configure.h \
	replicator/daemon.c replicator/daemon.h \
	replicator/invitation.c replicator/invitation.h \
	replicator/membership.c replicator/membership.h \
	replicator/node.c replicator/node.h \
	replicator/report.c replicator/report.h \
	replicator/status.c replicator/status.h
