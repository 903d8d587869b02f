libaspenfs_a_SOURCES += \
	replicator/daemon.c replicator/daemon.h \
	replicator/node.c replicator/node.h \
	replicator/report.c replicator/report.h \
	replicator/storage.c replicator/storage.h
