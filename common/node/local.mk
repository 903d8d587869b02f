libaspenfs_a_SOURCES += \
	common/node/control.h \
	common/node/mounts.h \
	common/node/names.h \
	common/node/settings.h \
	common/node/state.h \
	common/node/units.h
