libaspenfs_a_SOURCES += \
	replicator/transfer/call.c \
	replicator/transfer/fetcher.c replicator/transfer/fetcher.h \
	replicator/transfer/file.c \
	replicator/transfer/internal.h \
	replicator/transfer/lane.c \
	replicator/transfer/link.c replicator/transfer/link.h \
	replicator/transfer/need.c \
	replicator/transfer/reader.c \
	replicator/transfer/scheduler.c \
	replicator/transfer/serve.c \
	replicator/transfer/sources.c \
	replicator/transfer/ticket.c \
	replicator/transfer/transfer.h \
	replicator/transfer/wire.c replicator/transfer/wire.h

unit_tests += tests/unit/transfer_test
tests_unit_transfer_test_LDADD = $(UNIT_LIBS)
