# What `make install` adds to the program.

dist_mounthelper_SCRIPTS = packaging/mount.aspenfs
nodist_man_MANS = aspenfs.1
dist_man_MANS = packaging/mount.aspenfs.8
nodist_systemdunit_DATA = aspenfs.service aspenfs@.service aspenfs-dashboard.service
generatordir = $(systemdunitdir)/../system-generators
dist_generator_SCRIPTS = packaging/aspenfs-generator
dist_doc_DATA = README.md packaging/alerts.yml
completiondir = $(datadir)/bash-completion/completions
dist_completion_DATA = packaging/completion/aspenfs

EXTRA_DIST += debian/changelog debian/control debian/copyright debian/rules debian/source
EXTRA_DIST += CONTRIBUTING.md packaging/aspenfs.1.in packaging/manual.awk \
	packaging/aspenfs.service.in packaging/aspenfs@.service.in packaging/aspenfs-dashboard.service.in
CLEANFILES += $(nodist_man_MANS) $(nodist_systemdunit_DATA)

$(nodist_systemdunit_DATA): Makefile $(srcdir)/packaging/aspenfs.service.in \
		$(srcdir)/packaging/aspenfs@.service.in $(srcdir)/packaging/aspenfs-dashboard.service.in
	$(AM_V_GEN)sed 's|[@]bindir[@]|$(bindir)|g' $(srcdir)/packaging/$@.in >$@

aspenfs.1: aspenfs$(EXEEXT) packaging/aspenfs.1.in packaging/manual.awk
	$(AM_V_GEN)$(AWK) -v version=$(VERSION) -f $(srcdir)/packaging/manual.awk \
		$(srcdir)/packaging/aspenfs.1.in >$@.next && mv $@.next $@

install-data-local:
	$(MKDIR_P) '$(DESTDIR)$(docdir)/docs'
	$(INSTALL_DATA) $(srcdir)/docs/*.* '$(DESTDIR)$(docdir)/docs'

uninstall-local:
	for page in $(srcdir)/docs/*.*; do rm -f '$(DESTDIR)$(docdir)/docs/'$${page##*/}; done

dist-hook:
	find $(distdir) -name __pycache__ -prune -exec rm -rf {} +

# Brings the reference in docs/cli.md up to date.
.PHONY: manual
manual: aspenfs$(EXEEXT)
	$(AM_V_GEN)$(AWK) -f $(srcdir)/packaging/manual.awk $(srcdir)/docs/cli.md >cli.md.next && \
		mv cli.md.next $(srcdir)/docs/cli.md

# `make distcheck` runs the installed program, far from the sources.
installcheck-local:
	if /usr/bin/python3 -c 'import pytest' 2>/dev/null; then \
		ASPENFS=$(bindir)/aspenfs /usr/bin/python3 -B -m pytest -q \
			$(srcdir)/tests/cluster/test_walkthrough.py $(srcdir)/tests/cluster/test_sample.py; \
	fi
