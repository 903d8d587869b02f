EXTRA_PROGRAMS += aspenfs
aspenfs_SOURCES = tools/main.c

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
libaspenfs_a_SOURCES += tools/verbs/init.c
libaspenfs_a_SOURCES += tools/verbs/invite.c
libaspenfs_a_SOURCES += tools/verbs/join.c
libaspenfs_a_SOURCES += tools/verbs/serve.c
libaspenfs_a_SOURCES += tools/verbs/status.c
libaspenfs_a_SOURCES += tools/verbs/stop.c
