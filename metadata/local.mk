libaspenfs_a_SOURCES += \
	metadata/apply.h \
	metadata/apply/application.h \
	metadata/apply/apply.c \
	metadata/apply/catalog.c \
	metadata/apply/cluster.c \
	metadata/apply/conflicts.c \
	metadata/apply/content.c \
	metadata/apply/entries.c \
	metadata/apply/names.c \
	metadata/apply/rights.c \
	metadata/catalog.c metadata/catalog.h \
	metadata/cluster.c metadata/cluster.h \
	metadata/database.c metadata/database.h \
	metadata/health.c metadata/health.h \
	metadata/key.c \
	metadata/layer.c metadata/layer.h \
	metadata/locks.c metadata/locks.h \
	metadata/namespace.c metadata/namespace.h \
	metadata/outbox.c metadata/outbox.h \
	metadata/record.c metadata/record.h \
	metadata/rights.c metadata/rights.h \
	metadata/schema.c metadata/schema.h \
	metadata/settings.c metadata/settings.h \
	metadata/view.c \
	metadata/vitals.c metadata/vitals.h

unit_tests += tests/unit/apply_test
tests_unit_apply_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/view_test
tests_unit_view_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/outbox_test
tests_unit_outbox_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/vitals_test
tests_unit_vitals_test_LDADD = $(UNIT_LIBS)
EXTRA_DIST += tests/unit/machine.h
