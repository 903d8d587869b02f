AC_INIT([AspenFS], [0.2.0], [], [aspenfs])
AC_CONFIG_SRCDIR([common/error.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([1.16 foreign subdir-objects tar-pax -Wall -Werror])
AM_SILENT_RULES([yes])

AC_SUBST([ARFLAGS], [cr])
AC_PROG_AWK
AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB
AC_SYS_LARGEFILE

PKG_CHECK_MODULES([DEPS], [fuse3 >= 3.14 glib-2.0 >= 2.70 gnutls jansson libcurl >= 7.87 libmicrohttpd
                           libxxhash >= 0.8 libzstd libarchive lmdb])
# The libraries' headers are not ours to warn about.
DEPS_CFLAGS=$(echo " $DEPS_CFLAGS" | sed 's/ -I/ -isystem /g')

PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat compiler warnings as errors])])
AS_IF([test "$enable_werror" = yes], [WERROR=-Werror])
AC_SUBST([WERROR])

AC_ARG_WITH([chartjs], [AS_HELP_STRING([--with-chartjs=FILE], [Chart.js, for the dashboard])],
            [], [with_chartjs=/usr/share/javascript/chart.js/chart.min.js])
AC_DEFINE_UNQUOTED([CHART_LIBRARY], ["$with_chartjs"], [Where the dashboard finds Chart.js.])

# mount(8) looks for its helpers in /sbin alone, so an install for the whole system uses that.
AC_ARG_WITH([mount-helper-dir],
            [AS_HELP_STRING([--with-mount-helper-dir=DIR], [where mount.aspenfs goes])], [],
            [AS_CASE([$prefix], [NONE | /usr | /usr/local], [with_mount_helper_dir=/sbin],
                     [with_mount_helper_dir='${sbindir}'])])
AC_SUBST([mounthelperdir], [$with_mount_helper_dir])

AC_ARG_WITH([systemd-unit-dir],
            [AS_HELP_STRING([--with-systemd-unit-dir=DIR], [where the systemd units go])], [],
            [with_systemd_unit_dir='${prefix}/lib/systemd/system'])
AC_SUBST([systemdunitdir], [$with_systemd_unit_dir])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
