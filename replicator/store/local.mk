libaspenfs_a_SOURCES += \
	replicator/store/block.h \
	replicator/store/manifest.h \
	replicator/store/replica.h \
	replicator/store/store.h
