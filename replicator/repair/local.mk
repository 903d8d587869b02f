libaspenfs_a_SOURCES += \
	replicator/repair/inode_list.h \
	replicator/repair/internal.h \
	replicator/repair/repair.c replicator/repair/repair.h

libaspenfs_a_SOURCES += \
	replicator/repair/decide/file_state.c replicator/repair/decide/file_state.h \
	replicator/repair/decide/local_action.c replicator/repair/decide/local_action.h \
	replicator/repair/decide/placement.c replicator/repair/decide/placement.h \
	replicator/repair/decide/rule.c replicator/repair/decide/rule.h

libaspenfs_a_SOURCES += \
	replicator/repair/gc/drop_guard.c replicator/repair/gc/drop_guard.h \
	replicator/repair/gc/evictable.c \
	replicator/repair/gc/orphan_gc.c replicator/repair/gc/orphan_gc.h \
	replicator/repair/gc/replica_gc.c replicator/repair/gc/replica_gc.h

libaspenfs_a_SOURCES += \
	replicator/repair/health/error_rate.c replicator/repair/health/error_rate.h \
	replicator/repair/health/fsck_step.c replicator/repair/health/fsck_step.h \
	replicator/repair/health/health_reporter.c replicator/repair/health/health_reporter.h \
	replicator/repair/health/scrub.c replicator/repair/health/scrub.h \
	replicator/repair/health/smart.c replicator/repair/health/smart.h

libaspenfs_a_SOURCES += \
	replicator/repair/place/demoter.c replicator/repair/place/demoter.h \
	replicator/repair/place/monitor.c replicator/repair/place/monitor.h \
	replicator/repair/place/rebalancer.c replicator/repair/place/rebalancer.h

libaspenfs_a_SOURCES += \
	replicator/repair/pull/fsync.c \
	replicator/repair/pull/internal.h \
	replicator/repair/pull/pull.c \
	replicator/repair/pull/puller.c replicator/repair/pull/puller.h \
	replicator/repair/pull/retry_now.c replicator/repair/pull/retry_now.h \
	replicator/repair/pull/syncer.c \
	replicator/repair/pull/urger.c replicator/repair/pull/urger.h

libaspenfs_a_SOURCES += \
	replicator/repair/recover/abandoned_saver.c replicator/repair/recover/abandoned_saver.h \
	replicator/repair/recover/conflict_filler.c replicator/repair/recover/conflict_filler.h \
	replicator/repair/recover/missing_pieces.c replicator/repair/recover/missing_pieces.h \
	replicator/repair/recover/merger.c replicator/repair/recover/merger.h \
	replicator/repair/recover/quarantine.c replicator/repair/recover/quarantine.h \
	replicator/repair/recover/recovery.c replicator/repair/recover/recovery.h \
	replicator/repair/recover/reverter.c replicator/repair/recover/reverter.h \
	replicator/repair/recover/salvage.c replicator/repair/recover/salvage.h
