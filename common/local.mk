libaspenfs_a_SOURCES += \
	common/checksum.c common/checksum.h \
	common/codec.c common/codec.h \
	common/deadline.c common/deadline.h \
	common/error.c common/error.h \
	common/io.c common/io.h \
	common/lock.h \
	common/log.c common/log.h \
	common/order.h \
	common/version.c common/version.h

unit_tests += tests/unit/codec_test
tests_unit_codec_test_LDADD = $(UNIT_LIBS)
EXTRA_DIST += tests/unit/unit.h
