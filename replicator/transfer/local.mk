libaspenfs_a_SOURCES += \
	replicator/transfer/call.c \
	replicator/transfer/completion.c \
	replicator/transfer/fetch.c \
	replicator/transfer/fetcher.c replicator/transfer/fetcher.h \
	replicator/transfer/file_queue.c \
	replicator/transfer/internal.h \
	replicator/transfer/link_estimate.c replicator/transfer/link_estimate.h \
	replicator/transfer/peer_queue.c \
	replicator/transfer/protocol.c replicator/transfer/protocol.h \
	replicator/transfer/readahead.c \
	replicator/transfer/scheduler.c \
	replicator/transfer/serve.c \
	replicator/transfer/sources.c \
	replicator/transfer/transfer.h
