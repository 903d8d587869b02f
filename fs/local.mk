libaspenfs_a_SOURCES += \
	fs/access_counter.c fs/access_counter.h \
	fs/background.c fs/background.h \
	fs/caller.c fs/caller.h \
	fs/mount.c fs/mount.h \
	fs/volume.h

libaspenfs_a_SOURCES += \
	fs/file/commit.c \
	fs/file/draft.c fs/file/draft.h \
	fs/file/file.c fs/file/file.h \
	fs/file/read.c \
	fs/file/write.c

libaspenfs_a_SOURCES += \
	fs/handlers/attributes.c \
	fs/handlers/data.c \
	fs/handlers/directories.c \
	fs/handlers/handlers.h \
	fs/handlers/locks.c \
	fs/handlers/lookup.c \
	fs/handlers/names.c \
	fs/handlers/open.c \
	fs/handlers/xattrs.c

libaspenfs_a_SOURCES += \
	fs/journal/await.c fs/journal/await.h \
	fs/journal/change.c fs/journal/change.h \
	fs/journal/claim_policy.c fs/journal/claim_policy.h \
	fs/journal/delegation.c fs/journal/delegation.h \
	fs/journal/orphans.c fs/journal/orphans.h \
	fs/journal/pending.c fs/journal/pending.h \
	fs/journal/skipped.c fs/journal/skipped.h

libaspenfs_a_SOURCES += \
	fs/kernel/dentries.c fs/kernel/dentries.h \
	fs/kernel/dispatcher.c fs/kernel/dispatcher.h \
	fs/kernel/options.c fs/kernel/options.h \
	fs/kernel/pruner.c fs/kernel/pruner.h \
	fs/kernel/session.c fs/kernel/session.h \
	fs/kernel/shutdown.c fs/kernel/shutdown.h \
	fs/kernel/vnodes.c fs/kernel/vnodes.h
