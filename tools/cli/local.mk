libaspenfs_a_SOURCES += \
	tools/cli/command.c tools/cli/command.h \
	tools/cli/confirm.c tools/cli/confirm.h \
	tools/cli/dead_mount.c tools/cli/dead_mount.h \
	tools/cli/export.c tools/cli/export.h \
	tools/cli/help.c \
	tools/cli/locate.c \
	tools/cli/new_node.c tools/cli/new_node.h \
	tools/cli/output.c tools/cli/output.h \
	tools/cli/respawn.c tools/cli/respawn.h \
	tools/cli/setting_value.c tools/cli/setting_value.h \
	tools/cli/process.c tools/cli/process.h \
	tools/cli/verb.h \
	tools/cli/verbs.def

libaspenfs_a_SOURCES += \
	tools/cli/verbs/backup.c \
	tools/cli/verbs/config.c \
	tools/cli/verbs/conflicts.c \
	tools/cli/verbs/dashboard.c \
	tools/cli/verbs/drain.c \
	tools/cli/verbs/export.c \
	tools/cli/verbs/fsck.c \
	tools/cli/verbs/heat.c \
	tools/cli/verbs/init.c \
	tools/cli/verbs/invite.c \
	tools/cli/verbs/join.c \
	tools/cli/verbs/mount.c \
	tools/cli/verbs/promote.c \
	tools/cli/verbs/quarantine.c \
	tools/cli/verbs/remove.c \
	tools/cli/verbs/replicas.c \
	tools/cli/verbs/restore.c \
	tools/cli/verbs/revert.c \
	tools/cli/verbs/round.c \
	tools/cli/verbs/rule.c \
	tools/cli/verbs/serve.c \
	tools/cli/verbs/sim.c \
	tools/cli/verbs/skip.c \
	tools/cli/verbs/status.c \
	tools/cli/verbs/stop.c \
	tools/cli/verbs/sync.c \
	tools/cli/verbs/trace.c \
	tools/cli/verbs/warm.c \
	tools/cli/verbs/why.c

bin_PROGRAMS += aspenfs
aspenfs_SOURCES = tools/cli/main.c common/thread/tsan.c
