libaspenfs_a_SOURCES += \
	tools/sim/parallel.c tools/sim/parallel.h \
	tools/sim/random.c tools/sim/random.h \
	tools/sim/study.c tools/sim/study.h \
	tools/sim/study_flags.c

libaspenfs_a_SOURCES += \
	tools/sim/comparators/belady.c \
	tools/sim/comparators/best_site.c \
	tools/sim/comparators/classic.c \
	tools/sim/comparators/comparators.c tools/sim/comparators/comparators.h \
	tools/sim/comparators/gdsf.c \
	tools/sim/comparators/popular_first.c

libaspenfs_a_SOURCES += \
	tools/sim/engine/client_map.c tools/sim/engine/client_map.h \
	tools/sim/engine/copies.c \
	tools/sim/engine/counters.c tools/sim/engine/counters.h \
	tools/sim/engine/event_queue.c tools/sim/engine/event_queue.h \
	tools/sim/engine/failures.c \
	tools/sim/engine/internal.h \
	tools/sim/engine/layout.c tools/sim/engine/layout.h \
	tools/sim/engine/listing.c tools/sim/engine/listing.h \
	tools/sim/engine/network.c tools/sim/engine/network.h \
	tools/sim/engine/next_use.c tools/sim/engine/next_use.h \
	tools/sim/engine/primaries.c \
	tools/sim/engine/replay.c tools/sim/engine/replay.h \
	tools/sim/engine/requests.c \
	tools/sim/engine/rounds.c \
	tools/sim/engine/simulation.c tools/sim/engine/simulation.h \
	tools/sim/engine/wait_histogram.c tools/sim/engine/wait_histogram.h

libaspenfs_a_SOURCES += \
	tools/sim/experiments/availability.c \
	tools/sim/experiments/btbest.c \
	tools/sim/experiments/btbest_controls.c tools/sim/experiments/btbest_controls.h \
	tools/sim/experiments/btbest_demand.c tools/sim/experiments/btbest_demand.h \
	tools/sim/experiments/efs.c \
	tools/sim/experiments/experiment.c tools/sim/experiments/experiment.h \
	tools/sim/experiments/rdt.c \
	tools/sim/experiments/tree.c

libaspenfs_a_SOURCES += \
	tools/sim/input/access_log.c tools/sim/input/access_log.h \
	tools/sim/input/csv.c tools/sim/input/csv.h \
	tools/sim/input/directory_rules.c tools/sim/input/directory_rules.h \
	tools/sim/input/layout_plan.c tools/sim/input/layout_plan.h \
	tools/sim/input/layout_read.c \
	tools/sim/input/lines.c tools/sim/input/lines.h \
	tools/sim/input/measures.c tools/sim/input/measures.h \
	tools/sim/input/notation.c tools/sim/input/notation.h \
	tools/sim/input/spool.c tools/sim/input/spool.h \
	tools/sim/input/trace.c tools/sim/input/trace.h \
	tools/sim/input/trace_read.c tools/sim/input/trace_read.h

libaspenfs_a_SOURCES += \
	tools/sim/report/advice.c tools/sim/report/advice.h \
	tools/sim/report/chart.c tools/sim/report/chart.h \
	tools/sim/report/report.c tools/sim/report/report.h

libaspenfs_a_SOURCES += \
	tools/sim/workloads/adversarial.c \
	tools/sim/workloads/build.c \
	tools/sim/workloads/pipeline.c \
	tools/sim/workloads/popular.c \
	tools/sim/workloads/release.c \
	tools/sim/workloads/training.c \
	tools/sim/workloads/workflow.c \
	tools/sim/workloads/workload.c tools/sim/workloads/workload.h

unit_tests += tests/unit/sim_experiment_test

EXTRA_DIST += examples/build.csv.xz
