fuzz_targets = \
	tests/fuzz/control.c \
	tests/fuzz/etcd.c \
	tests/fuzz/host.c \
	tests/fuzz/messages.c \
	tests/fuzz/notes.c \
	tests/fuzz/outbox.c \
	tests/fuzz/pair.c tests/fuzz/pair.h \
	tests/fuzz/peers.c \
	tests/fuzz/records.c \
	tests/fuzz/settings.c \
	tests/fuzz/snapshot.c \
	tests/fuzz/store.c \
	tests/fuzz/tables.c \
	tests/fuzz/target.c tests/fuzz/target.h tests/fuzz/targets.def \
	tests/fuzz/token.c \
	tests/fuzz/transfer.c \
	tests/fuzz/world.c tests/fuzz/world.h

unit_tests += tests/fuzz/smoke_test
tests_fuzz_smoke_test_SOURCES = tests/fuzz/smoke_test.c $(fuzz_targets)

# Only clang links this: see tests/fuzz/run.
EXTRA_PROGRAMS += tests/fuzz/libfuzzer
tests_fuzz_libfuzzer_SOURCES = tests/fuzz/libfuzzer.c $(fuzz_targets)
tests_fuzz_libfuzzer_LDFLAGS = $(AM_LDFLAGS) -fsanitize=fuzzer

EXTRA_DIST += tests/fuzz/run
