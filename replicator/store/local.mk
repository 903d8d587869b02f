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
	replicator/store/room.c \
	replicator/store/salvage.c \
	replicator/store/scan.c \
	replicator/store/settle.c \
	replicator/store/storage.c replicator/store/storage.h \
	replicator/store/store.c replicator/store/store.h \
	replicator/store/sync.c

unit_tests += tests/unit/manifest_test tests/unit/power_loss_test tests/unit/store_test
tests_unit_manifest_test_LDADD = $(UNIT_LIBS)
tests_unit_power_loss_test_LDADD = $(UNIT_LIBS)
tests_unit_power_loss_test_LDFLAGS = $(AM_LDFLAGS) \
	-Wl,--wrap=pwrite,--wrap=ftruncate,--wrap=fallocate,--wrap=renameat,--wrap=unlinkat \
	-Wl,--wrap=fdatasync,--wrap=fsync,--wrap=syncfs
tests_unit_store_test_LDADD = $(UNIT_LIBS)
EXTRA_DIST += tests/unit/store_fixture.h
