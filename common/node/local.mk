libaspenfs_a_SOURCES += \
	common/node/control.h common/node/control_client.c common/node/control_server.c \
	common/node/endpoint.c common/node/endpoint.h \
	common/node/frame.c common/node/frame.h \
	common/node/logs.c common/node/logs.h \
	common/node/mounts.c common/node/mounts.h \
	common/node/names.c common/node/names.h \
	common/node/node_file.c common/node/node_file.h \
	common/node/profile.c common/node/profile.h \
	common/node/settings.c common/node/settings.h \
	common/node/state.c common/node/state.h \
	common/node/units.c common/node/units.h

unit_tests += tests/unit/control_test tests/unit/spelling_test
tests_unit_control_test_LDADD = $(UNIT_LIBS)
tests_unit_spelling_test_LDADD = $(UNIT_LIBS)
