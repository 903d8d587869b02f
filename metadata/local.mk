libaspenfs_a_SOURCES += \
	metadata/apply.h \
	metadata/history.c metadata/history.h \
	metadata/record.c metadata/record.h \
	metadata/mount_calls.c metadata/mount_calls.h \
	metadata/shared_page.c metadata/shared_page.h

libaspenfs_a_SOURCES += \
	metadata/apply/abandon.c \
	metadata/apply/apply.c \
	metadata/apply/catalog.c \
	metadata/apply/cluster.c \
	metadata/apply/conflicts.c \
	metadata/apply/content.c \
	metadata/apply/delegations.c \
	metadata/apply/directories.c \
	metadata/apply/internal.h \
	metadata/apply/links.c \
	metadata/apply/merge.c metadata/apply/merge.h \
	metadata/apply/merge_place.c

libaspenfs_a_SOURCES += \
	metadata/db/database.c metadata/db/database.h \
	metadata/db/environment.h \
	metadata/db/failed_commit.c \
	metadata/db/key.c \
	metadata/db/layer.c metadata/db/layer.h \
	metadata/db/pages.c metadata/db/pages.h \
	metadata/db/rows.c metadata/db/rows.h \
	metadata/db/schema.c metadata/db/schema.h \
	metadata/db/trap.c metadata/db/trap.h \
	metadata/db/view.c

libaspenfs_a_SOURCES += \
	metadata/journal/batch.c metadata/journal/batch.h \
	metadata/journal/entries.c metadata/journal/entries.h \
	metadata/journal/losses.c metadata/journal/losses.h \
	metadata/journal/merge_plan.c metadata/journal/merge_plan.h \
	metadata/journal/set_aside.c metadata/journal/set_aside.h \
	metadata/journal/two_lives.c metadata/journal/two_lives.h \
	metadata/journal/outbox.c metadata/journal/outbox.h \
	metadata/journal/outbox_read.c \
	metadata/journal/segment.c metadata/journal/segment.h \
	metadata/journal/snapshot.c metadata/journal/snapshot.h

libaspenfs_a_SOURCES += \
	metadata/replication/audit.c \
	metadata/replication/backup.c metadata/replication/backup.h \
	metadata/replication/bootstrap.c \
	metadata/replication/catch_up.c \
	metadata/replication/certificate.c \
	metadata/replication/commit.c \
	metadata/replication/discovery.c \
	metadata/replication/follower.c \
	metadata/replication/head.c \
	metadata/replication/head_streams.c \
	metadata/replication/housekeeping.c \
	metadata/replication/internal.h \
	metadata/replication/journal.c metadata/replication/journal.h \
	metadata/replication/lease.c metadata/replication/lease.h \
	metadata/replication/meeting.c \
	metadata/replication/message.c metadata/replication/message.h \
	metadata/replication/probe.c metadata/replication/probe.h \
	metadata/replication/role.c \
	metadata/replication/sender.c \
	metadata/replication/session.c \
	metadata/replication/status.c \
	metadata/replication/submit.c

libaspenfs_a_SOURCES += \
	metadata/replication/etcd/election.c metadata/replication/etcd/election.h \
	metadata/replication/etcd/etcd_keys.c metadata/replication/etcd/etcd_keys.h \
	metadata/replication/etcd/keepalive.c

libaspenfs_a_SOURCES += \
	metadata/replication/mend/compare.c \
	metadata/replication/mend/mend.c metadata/replication/mend/mend.h \
	metadata/replication/mend/peers_file.c \
	metadata/replication/mend/poison.c \
	metadata/replication/mend/rebuild.c

unit_tests += tests/unit/lease_test tests/unit/rows_test

libaspenfs_a_SOURCES += \
	metadata/tables/abandoned.c metadata/tables/abandoned.h \
	metadata/tables/catalog.c metadata/tables/catalog.h \
	metadata/tables/cluster.c metadata/tables/cluster.h \
	metadata/tables/delegations.c metadata/tables/delegations.h \
	metadata/tables/health.c metadata/tables/health.h \
	metadata/tables/levels.c metadata/tables/levels.h \
	metadata/tables/locks.c metadata/tables/locks.h \
	metadata/tables/namespace.c metadata/tables/namespace.h \
	metadata/tables/settings.c metadata/tables/settings.h \
	metadata/tables/symptoms.c metadata/tables/symptoms.h \
	metadata/tables/terms.c metadata/tables/terms.h
