libaspenfs_a_SOURCES += \
	metadata/journal/backup.c metadata/journal/backup.h \
	metadata/journal/ballot.c metadata/journal/ballot.h \
	metadata/journal/batch.c metadata/journal/batch.h \
	metadata/journal/catch_up.c \
	metadata/journal/certificate.c \
	metadata/journal/chores.c \
	metadata/journal/election.c metadata/journal/election.h \
	metadata/journal/entries.c metadata/journal/entries.h \
	metadata/journal/feed.c \
	metadata/journal/follower.c \
	metadata/journal/found.c \
	metadata/journal/head.c \
	metadata/journal/journal.c metadata/journal/journal.h \
	metadata/journal/lease.c metadata/journal/lease.h \
	metadata/journal/link.c \
	metadata/journal/message.c metadata/journal/message.h \
	metadata/journal/mirror.c \
	metadata/journal/parts.h \
	metadata/journal/role.c \
	metadata/journal/sender.c \
	metadata/journal/snapshot.c metadata/journal/snapshot.h \
	metadata/journal/status.c \
	metadata/journal/submit.c \
	metadata/journal/succession.c \
	metadata/journal/vigil.c

libaspenfs_a_SOURCES += tools/verbs/backup.c tools/verbs/promote.c tools/verbs/restore.c

unit_tests += tests/unit/consistency_test
tests_unit_consistency_test_LDADD = $(UNIT_LIBS)
