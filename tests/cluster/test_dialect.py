"""tools/check-dialect can fail, and says what to write."""
import pytest

from harness import run
from harness.needs import REPOSITORY

CHECK = REPOSITORY / "tools" / "check-dialect"


@pytest.mark.parametrize("code, advice", [
    ("g_mutex_lock(&mutex);", "common/thread/lock.h"),
    ("GRWLock lock;", "common/thread/lock.h"),
    ("assert(count > 0);", "g_assert()"),
    ("return FALSE;", "true or false"),
    ("guint index;", "C's own types"),
    ('printf("%" G_GUINT64_FORMAT, count);', "PRIu64"),
    ("(void)context;", "G_GNUC_UNUSED"),
    ("if ((status = f()) < 0)", "f() ?: g()"),
])
def test_another_dialect_is_caught_but_not_in_a_comment(scratch, code, advice):
    source = scratch / "fs" / "a.c"
    source.parent.mkdir()
    source.write_text(f"/* {code}\n */\ng_assert(true);\n")
    run(CHECK, "fs/a.c", cwd=scratch)
    source.write_text(source.read_text() + code)
    said = run(CHECK, "fs/a.c", cwd=scratch, status=1).stdout
    assert said.startswith("fs/a.c:4:") and advice in said


@pytest.mark.parametrize("folder, status", [("fs", 1), ("tools/cli/verbs", 0), ("tests/unit", 0)])
def test_only_the_verbs_and_the_tests_may_fill_a_folder(scratch, folder, status):
    (scratch / folder).mkdir(parents=True)
    for number in range(23):
        (scratch / folder / f"{number}.c").touch()
    said = run(CHECK, f"{folder}/0.c", cwd=scratch, status=status).stdout
    assert ("23 .c files" in said) == bool(status)
