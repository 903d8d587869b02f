libaspenfs_a_SOURCES += \
	common/checksum.c common/checksum.h \
	common/codec.c common/codec.h \
	common/deadline.c common/deadline.h \
	common/error.c common/error.h \
	common/id_table.h \
	common/io.c common/io.h \
	common/log.c common/log.h \
	common/order.h \
	common/stamp.h \
	common/version.c common/version.h

libaspenfs_a_SOURCES += \
	common/control/client.c \
	common/control/control.h \
	common/control/frame.c common/control/frame.h \
	common/control/server.c

libaspenfs_a_SOURCES += \
	common/net/cancellation.c common/net/cancellation.h \
	common/net/certificate.c common/net/certificate.h \
	common/net/client.c common/net/client.h \
	common/net/connection_limits.c common/net/connection_limits.h \
	common/net/credentials.c common/net/credentials.h \
	common/net/curl_setup.h \
	common/net/etcd.c common/net/etcd.h \
	common/net/http.h \
	common/net/http_shared.c common/net/http_shared.h \
	common/net/listener.c common/net/listener.h \
	common/net/pool.c common/net/pool.h \
	common/net/server.c common/net/server.h \
	common/net/server_request.c common/net/server_request.h

libaspenfs_a_SOURCES += \
	common/node/endpoint.c common/node/endpoint.h \
	common/node/logs.c common/node/logs.h \
	common/node/mount_table.c common/node/mount_table.h \
	common/node/names.c common/node/names.h \
	common/node/node_file.c common/node/node_file.h \
	common/node/profile.c common/node/profile.h \
	common/node/settings.c common/node/settings.h \
	common/node/state.c common/node/state.h \
	common/node/units.c common/node/units.h

libaspenfs_a_SOURCES += \
	common/store/block.c common/store/block.h \
	common/store/check.c \
	common/store/compact.c \
	common/store/find_version.c \
	common/store/internal.h \
	common/store/manifest.c common/store/manifest.h \
	common/store/map.c common/store/map.h \
	common/store/probe.c \
	common/store/put.c \
	common/store/read.c \
	common/store/replica.c common/store/replica.h \
	common/store/rewrite.c \
	common/store/scan.c \
	common/store/settle.c \
	common/store/space.c \
	common/store/stamp.c \
	common/store/store.c common/store/store.h \
	common/store/sync.c

libaspenfs_a_SOURCES += \
	common/thread/fan_out.c common/thread/fan_out.h \
	common/thread/inode_queue.c common/thread/inode_queue.h \
	common/thread/inode_set.c common/thread/inode_set.h \
	common/thread/lock.h \
	common/thread/lock_order.c common/thread/lock_order.h \
	common/thread/timed_mutex.c common/thread/timed_mutex.h \
	common/thread/worker.c common/thread/worker.h
