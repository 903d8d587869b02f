EXTRA_DIST += tests/cluster tests/bench
