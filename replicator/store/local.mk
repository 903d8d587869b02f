libaspenfs_a_SOURCES += \
	replicator/store/block.c replicator/store/block.h \
	replicator/store/check.c \
	replicator/store/compact.c \
	replicator/store/internal.h \
	replicator/store/manifest.c replicator/store/manifest.h \
	replicator/store/map.c replicator/store/map.h \
	replicator/store/put.c \
	replicator/store/read.c \
	replicator/store/replica.c replicator/store/replica.h \
	replicator/store/scan.c \
	replicator/store/settle.c \
	replicator/store/storage.c replicator/store/storage.h \
	replicator/store/store.c replicator/store/store.h \
	replicator/store/sync.c
