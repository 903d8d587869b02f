libaspenfs_a_SOURCES += \
	tools/sim/access_log.c tools/sim/access_log.h \
	tools/sim/chance.c tools/sim/chance.h \
	tools/sim/crew.c tools/sim/crew.h \
	tools/sim/failures.c \
	tools/sim/foresight.c tools/sim/foresight.h \
	tools/sim/holding.c \
	tools/sim/layout.c tools/sim/layout.h \
	tools/sim/layout_plan.c tools/sim/layout_plan.h \
	tools/sim/layout_read.c \
	tools/sim/lines.c tools/sim/lines.h \
	tools/sim/listing.c tools/sim/listing.h \
	tools/sim/measures.c tools/sim/measures.h \
	tools/sim/network.c tools/sim/network.h \
	tools/sim/notation.c tools/sim/notation.h \
	tools/sim/primaries.c \
	tools/sim/replay.c tools/sim/replay.h \
	tools/sim/requests.c \
	tools/sim/rounds.c \
	tools/sim/seating.c tools/sim/seating.h \
	tools/sim/sheet.c tools/sim/sheet.h \
	tools/sim/simulation.c tools/sim/simulation.h \
	tools/sim/spool.c tools/sim/spool.h \
	tools/sim/study.c tools/sim/study.h \
	tools/sim/study_flags.c \
	tools/sim/tally.c tools/sim/tally.h \
	tools/sim/timetable.c tools/sim/timetable.h \
	tools/sim/trace.c tools/sim/trace.h \
	tools/sim/trace_read.c tools/sim/trace_read.h \
	tools/sim/verb.c \
	tools/sim/world.h \
	tools/sim/comparators/belady.c \
	tools/sim/comparators/best_site.c \
	tools/sim/comparators/classic.c \
	tools/sim/comparators/comparators.c tools/sim/comparators/comparators.h \
	tools/sim/comparators/gdsf.c \
	tools/sim/comparators/popular_first.c \
	tools/sim/experiments/availability.c \
	tools/sim/experiments/btbest.c \
	tools/sim/experiments/efs.c \
	tools/sim/experiments/experiment.c tools/sim/experiments/experiment.h \
	tools/sim/experiments/rdt.c \
	tools/sim/experiments/tree.c \
	tools/sim/report/advice.c tools/sim/report/advice.h \
	tools/sim/report/chart.c tools/sim/report/chart.h \
	tools/sim/report/report.c tools/sim/report/report.h \
	tools/sim/workloads/build.c \
	tools/sim/workloads/popular.c \
	tools/sim/workloads/training.c \
	tools/sim/workloads/workload.c tools/sim/workloads/workload.h

EXTRA_DIST += examples/build.csv.xz tests/bench/simulator

unit_tests += tests/unit/sim_spool_test
tests_unit_sim_spool_test_LDADD = $(UNIT_LIBS)

unit_tests += tests/unit/sim_world_test
tests_unit_sim_world_test_LDADD = $(UNIT_LIBS)
