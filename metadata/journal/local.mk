libaspenfs_a_SOURCES += metadata/journal/journal.h
