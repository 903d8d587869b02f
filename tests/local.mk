unit_tests += \
	tests/unit/apply_test \
	tests/unit/claims_test \
	tests/unit/codec_test \
	tests/unit/consistency_test \
	tests/unit/control_test \
	tests/unit/demand_test \
	tests/unit/divergence_test \
	tests/unit/history_test \
	tests/unit/inode_queue_test \
	tests/unit/invitation_test \
	tests/unit/local_action_test \
	tests/unit/lock_test \
	tests/unit/manifest_test \
	tests/unit/merge_test \
	tests/unit/net_test \
	tests/unit/outbox_test \
	tests/unit/placement_test \
	tests/unit/policy_auto_test \
	tests/unit/policy_btbest_test \
	tests/unit/policy_cache_test \
	tests/unit/policy_floor_test \
	tests/unit/policy_round_test \
	tests/unit/policy_tree_test \
	tests/unit/power_loss_test \
	tests/unit/revert_test \
	tests/unit/rule_test \
	tests/unit/shared_page_test \
	tests/unit/sim_spool_test \
	tests/unit/sim_world_test \
	tests/unit/smart_test \
	tests/unit/spelling_test \
	tests/unit/store_test \
	tests/unit/transfer_test \
	tests/unit/view_test \
	tests/unit/worker_test

tests_unit_power_loss_test_LDFLAGS = $(AM_LDFLAGS) \
	-Wl,--wrap=pwrite,--wrap=ftruncate,--wrap=fallocate,--wrap=renameat,--wrap=unlinkat \
	-Wl,--wrap=fdatasync,--wrap=fsync,--wrap=syncfs

EXTRA_PROGRAMS += tests/bench/demand_cost tests/bench/planner_cost

EXTRA_DIST += tests/bench tests/cluster tests/samples \
	tests/unit/file_states.h \
	tests/unit/machine.h \
	tests/unit/policy_fixture.h \
	tests/unit/store_fixture.h \
	tests/unit/unit.h
