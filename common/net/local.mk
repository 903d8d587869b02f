libaspenfs_a_SOURCES += \
	common/net/cancellation.c common/net/cancellation.h \
	common/net/certificate.c common/net/certificate.h \
	common/net/client.c common/net/client.h \
	common/net/credentials.c common/net/credentials.h \
	common/net/etcd.c common/net/etcd.h \
	common/net/exchange.c common/net/exchange.h \
	common/net/gate.c common/net/gate.h \
	common/net/http.h \
	common/net/listener.c common/net/listener.h \
	common/net/pool.c common/net/pool.h \
	common/net/server.c common/net/server.h \
	common/net/wire.c common/net/wire.h

unit_tests += tests/unit/net_test
tests_unit_net_test_LDADD = $(UNIT_LIBS)
