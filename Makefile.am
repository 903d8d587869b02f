# One non-recursive build. A file is listed in the nearest local.mk above it.

AM_CPPFLAGS = -D_GNU_SOURCE -DFUSE_USE_VERSION=312 -I$(top_srcdir) $(DEPS_CFLAGS)
AM_CFLAGS = -std=gnu11 -pthread -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
	$(WERROR)
AM_LDFLAGS = -Wl,--as-needed
aspenfs_LDADD = libaspenfs.a $(DEPS_LIBS) -lm
LDADD = $(aspenfs_LDADD) $(CMOCKA_LIBS)

# Everything but main() is in one archive, which the unit tests link too.
noinst_LIBRARIES = libaspenfs.a
libaspenfs_a_SOURCES =
bin_PROGRAMS =
EXTRA_PROGRAMS =
EXTRA_DIST = README.md NEWS docs
BUILT_SOURCES =
CLEANFILES =
unit_tests =

include common/local.mk
include metadata/local.mk
include replicator/local.mk
include replicator/admin/local.mk
include replicator/demand/local.mk
include replicator/policy/local.mk
include replicator/repair/local.mk
include replicator/transfer/local.mk
include fs/local.mk
include tools/cli/local.mk
include tools/sim/local.mk
include tools/dashboard/local.mk
include tools/local.mk
include packaging/local.mk
include tests/local.mk
include tests/fuzz/local.mk

if HAVE_CMOCKA
check_PROGRAMS = $(unit_tests)
TESTS = $(unit_tests)
endif
