bin_PROGRAMS += aspenfs
aspenfs_SOURCES = tools/main.c tests/threads.c

libaspenfs_a_SOURCES += \
	tools/command.c tools/command.h \
	tools/help.c \
	tools/locate.c \
	tools/newcomer.c tools/newcomer.h \
	tools/output.c tools/output.h \
	tools/process.c tools/process.h \
	tools/stale.c tools/stale.h \
	tools/verb.h tools/verbs.def

libaspenfs_a_SOURCES += tools/verbs/config.c
libaspenfs_a_SOURCES += tools/verbs/conflicts.c
libaspenfs_a_SOURCES += tools/verbs/drain.c
libaspenfs_a_SOURCES += tools/verbs/export.c
libaspenfs_a_SOURCES += tools/verbs/fsck.c
libaspenfs_a_SOURCES += tools/verbs/remove.c
libaspenfs_a_SOURCES += tools/verbs/init.c
libaspenfs_a_SOURCES += tools/verbs/invite.c
libaspenfs_a_SOURCES += tools/verbs/join.c
libaspenfs_a_SOURCES += tools/verbs/mount.c
libaspenfs_a_SOURCES += tools/verbs/replicas.c
libaspenfs_a_SOURCES += tools/verbs/serve.c
libaspenfs_a_SOURCES += tools/verbs/status.c
libaspenfs_a_SOURCES += tools/verbs/stop.c
libaspenfs_a_SOURCES += tools/verbs/sync.c

EXTRA_DIST += tests/samples
EXTRA_DIST += tools/check-includes tools/lint tools/run tools/setup.sh tools/test
AM_DISTCHECK_CONFIGURE_FLAGS = --enable-werror CFLAGS=-O2

# For tools/lint.
.PHONY: generated print-flags
generated: config.h $(BUILT_SOURCES)
print-flags:
	@echo -std=gnu11 -I$(abs_top_srcdir) -I$(abs_top_builddir) $(AM_CPPFLAGS) $(CMOCKA_CFLAGS)
