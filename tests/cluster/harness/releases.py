"""Earlier releases of the program, built from the repository's history, for tests of upgrades."""
import fcntl
import os
import shutil
from pathlib import Path

from .needs import REPOSITORY, Unavailable, need
from .tools import run

COMMITS = {"0.1.0": "ba59a3a7f323d7aa595c93bb9e612b020a87e6e0"}


def release(version):
    """The program of that release: the one that $ASPENFS_0_1_0 or its like names, if it is set.

    Else the first call builds it, which takes a minute of CPU, so give the test a long deadline.
    """
    variable = f"ASPENFS_{version.replace('.', '_')}"
    if os.environ.get(variable):
        named = Path(os.environ[variable]).absolute()
        if not os.access(named, os.X_OK):
            raise FileNotFoundError(f"there is no program at {named}, which {variable} names")
        return named

    folder = REPOSITORY / "build-releases" / version
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "aspenfs").exists():
            need("git", "autoreconf", "make", "cc")
            # The tests run as root, often in a checkout that belongs to somebody else.
            git = ["git", "-c", f"safe.directory={REPOSITORY}", "-C", REPOSITORY]
            if run(*git, "archive", "-o", folder / "source.tar", COMMITS[version],
                   status=None).returncode:
                raise Unavailable(f"git has no commit {COMMITS[version]} here to build {version} "
                                  f"from: fetch the whole history, or set {variable}")
            _build(folder)
    return folder / "aspenfs"


def _build(folder):
    """Turns source.tar into the program, which appears whole or not at all."""
    source = folder / "source"
    shutil.rmtree(source, ignore_errors=True)
    source.mkdir()
    run("tar", "-xf", folder / "source.tar", cwd=source)
    run("autoreconf", "-i", cwd=source)
    run("./configure", "--disable-dependency-tracking", "CFLAGS=-O0", cwd=source)
    for target in "generated", "aspenfs":
        run("make", f"-j{os.cpu_count()}", target, cwd=source)
    os.replace(source / "aspenfs", folder / "aspenfs")
    shutil.rmtree(source)
    os.unlink(folder / "source.tar")
