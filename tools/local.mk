EXTRA_DIST += tools/check-dialect tools/check-includes tools/lint tools/run tools/setup.sh tools/test
AM_DISTCHECK_CONFIGURE_FLAGS = --enable-werror CFLAGS=-O2

# For tools/lint.
.PHONY: generated print-flags
generated: config.h $(BUILT_SOURCES)
print-flags:
	@echo -std=gnu11 -I$(abs_top_srcdir) -I$(abs_top_builddir) $(AM_CPPFLAGS) $(CMOCKA_CFLAGS)
