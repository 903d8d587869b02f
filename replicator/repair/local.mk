libaspenfs_a_SOURCES += \
	replicator/repair/rule.c replicator/repair/rule.h
