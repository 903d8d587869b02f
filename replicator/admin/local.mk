libaspenfs_a_SOURCES += \
	replicator/admin/admin.c replicator/admin/admin.h \
	replicator/admin/browse.c replicator/admin/browse.h \
	replicator/admin/configure.c replicator/admin/configure.h \
	replicator/admin/conflicts.c \
	replicator/admin/copy_wait.c replicator/admin/copy_wait.h \
	replicator/admin/drain.c \
	replicator/admin/failover.c replicator/admin/failover.h \
	replicator/admin/fsck.c \
	replicator/admin/heat.c \
	replicator/admin/invitation.c replicator/admin/invitation.h \
	replicator/admin/membership.c replicator/admin/membership.h \
	replicator/admin/quarantine.c \
	replicator/admin/reachability.c replicator/admin/reachability.h \
	replicator/admin/replicas.c \
	replicator/admin/revert.c \
	replicator/admin/rule.c \
	replicator/admin/status/mirror_health.c replicator/admin/status/mirror_health.h \
	replicator/admin/status/node_health.c replicator/admin/status/node_health.h \
	replicator/admin/status/repair_status.c \
	replicator/admin/status/status.c replicator/admin/status/status.h \
	replicator/admin/sync.c \
	replicator/admin/traffic.c replicator/admin/traffic.h \
	replicator/admin/warm.c \
	replicator/admin/why/why.c \
	replicator/admin/why/why_facts.c replicator/admin/why/why_facts.h \
	replicator/admin/why/why_text.c replicator/admin/why/why_text.h
