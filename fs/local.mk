libaspenfs_a_SOURCES += \
	fs/await.c fs/await.h \
	fs/caller.c fs/caller.h \
	fs/change.c fs/change.h \
	fs/claims.c fs/claims.h \
	fs/commit.c \
	fs/counter.c fs/counter.h \
	fs/dentries.c fs/dentries.h \
	fs/draft.c fs/draft.h \
	fs/ending.c fs/ending.h \
	fs/file.c fs/file.h \
	fs/handlers/attributes.c \
	fs/handlers/data.c \
	fs/handlers/directories.c \
	fs/handlers/handlers.h \
	fs/handlers/locks.c \
	fs/handlers/lookup.c \
	fs/handlers/names.c \
	fs/handlers/open.c \
	fs/handlers/xattrs.c \
	fs/ledger.c fs/ledger.h \
	fs/mount.c fs/mount.h \
	fs/orphans.c fs/orphans.h \
	fs/pruner.c fs/pruner.h \
	fs/read.c \
	fs/rights.c fs/rights.h \
	fs/session.c fs/session.h \
	fs/usher.c fs/usher.h \
	fs/vnodes.c fs/vnodes.h \
	fs/volume.h \
	fs/watcher.c fs/watcher.h \
	fs/write.c

unit_tests += tests/unit/claims_test
tests_unit_claims_test_LDADD = $(UNIT_LIBS)
