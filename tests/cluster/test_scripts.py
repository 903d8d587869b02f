"""tools/run, and the check of the layout."""
import re

import pytest

from harness import need_fuse, program, run
from harness.needs import REPOSITORY

RUN = REPOSITORY / "tools" / "run"


@pytest.fixture
def environment(make_cluster):
    need_fuse()
    cluster = make_cluster(start=False)
    return {**cluster.environment, "ASPENFS": program(), "ASPENFS_STATE": cluster.root / "state"}


def test_run_mounts_a_node_and_may_be_repeated(environment):
    point = environment["ASPENFS_STATE"].parent / "my files"
    run(RUN, point, env=environment)
    (point / "file").write_text("kept")
    stop = re.search("Stop: (.*)", run(RUN, point, env=environment).stdout)[1]
    run("bash", "-c", stop, env=environment)
    assert not list(point.iterdir())
    run(RUN, point, env=environment)
    assert (point / "file").read_text() == "kept"
    run("bash", "-c", stop, env=environment)


def test_the_demo_shows_a_copy_arrive(environment):
    demo = environment["ASPENFS_STATE"].parent / "demo"
    before, _, after = run(RUN, "--demo", demo, env=environment).stdout.partition("has arrived")
    copy = re.compile(r"tokyo +asia/tokyo +ordinary +current")
    assert copy.search(after) and not copy.search(before)
    assert "Hello from Tokyo." in after
    run("diff", "-r", "/usr/include/linux", demo / "austin" / "linux")
    assert (demo / "tokyo" / "linux" / "fs.h").exists()
    policy = run(program(), "config", "get", "policy", "--state", demo / "state/paris").stdout
    assert policy.strip() == "auto"
    run(demo / "stop", env=environment)
    assert not (demo / "tokyo" / "linux").exists()


@pytest.mark.parametrize("path, text, fault", [
    ("metadata/a.c", '#include "fs/mount.h"', "higher layer"),
    ("fs/a.c", '#include "replicator/wide.h"', "network code"),
    ("fs/a.c", '#include "replicator/wide.h"', "the other process"),
    ("metadata/tables/a.c", '#include "common/net/client.h"', "network code"),
    ("metadata/apply/a.c", "#include <microhttpd.h>", "network code"),
    ("replicator/repair/a.c", '#include "replicator/demand/demand.h"', "builds on repair"),
    ("tools/a.h", "struct wide {};", "also defined in replicator/wide.h"),
    ("replicator/policy/a.c", "int f(void) { return rand(); }", "may not call rand"),
])
def test_the_check_of_the_layout_catches(scratch, path, text, fault):
    def write(name, content):
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_text(content)

    write("replicator/wide.h", "#include <curl/curl.h>\nstruct wide {};")
    check = REPOSITORY / "tools" / "check-includes"
    run(check, "replicator/wide.h", cwd=scratch)
    write(path, text)
    assert fault in run(check, path, cwd=scratch, status=1).stdout
