libaspenfs_a_SOURCES += \
	replicator/cluster_view.c replicator/cluster_view.h \
	replicator/daemon.c replicator/daemon.h \
	replicator/node.c replicator/node.h \
	replicator/peers.c replicator/peers.h \
	replicator/report.c replicator/report.h \
	replicator/storage.c replicator/storage.h \
	replicator/workers.c replicator/workers.def replicator/workers.h

libaspenfs_a_SOURCES += \
	replicator/diagnosis/complaints.c replicator/diagnosis/complaints.h \
	replicator/diagnosis/diagnosis.c replicator/diagnosis/diagnosis.h \
	replicator/diagnosis/peer_probe.c replicator/diagnosis/peer_probe.h
