libaspenfs_a_SOURCES += \
	tools/dashboard/api.c tools/dashboard/api.h \
	tools/dashboard/assets.c tools/dashboard/assets.h \
	tools/dashboard/metrics.c tools/dashboard/metrics.h \
	tools/dashboard/web.c tools/dashboard/web.h

dashboard_page = \
	tools/dashboard/page/app.js \
	tools/dashboard/page/charts.js \
	tools/dashboard/page/common.js \
	tools/dashboard/page/files.js \
	tools/dashboard/page/icon.svg \
	tools/dashboard/page/index.html \
	tools/dashboard/page/map.js \
	tools/dashboard/page/style.css
EXTRA_DIST += $(dashboard_page)

# The page is compiled in: a line {"/NAME", "CONTENT"} for each file.
BUILT_SOURCES += dashboard_page.inc
CLEANFILES += dashboard_page.inc
tools/dashboard/assets.$(OBJEXT): dashboard_page.inc
dashboard_page.inc: $(dashboard_page)
	$(AM_V_GEN)for file in $(dashboard_page); do \
		echo "{\"/$${file##*/}\","; \
		od -An -v -tx1 $(srcdir)/$$file | sed 's/ /\\x/g; s/.*/"&"/'; \
		echo '},'; \
	done >$@.next && mv $@.next $@
