libaspenfs_a_SOURCES += \
	metadata/access.c metadata/access.h \
	metadata/history.c metadata/history.h

unit_tests += tests/unit/history_test
tests_unit_history_test_LDADD = $(UNIT_LIBS)
