libaspenfs_a_SOURCES += \
	common/net/client.h \
	common/net/credentials.h \
	common/net/http.h \
	common/net/server.h
