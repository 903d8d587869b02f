libaspenfs_a_SOURCES += \
	replicator/transfer/fetcher.h
