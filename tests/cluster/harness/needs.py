"""What a test needs from the machine. A lack skips the test, or fails it when CI is set."""
import os
import shutil
from pathlib import Path

from .scratch import OWNER
from .tools import run

REPOSITORY = Path(__file__).resolve().parents[3]


class Unavailable(Exception):
    """The machine lacks something, and the message says what."""


def need(*tools):
    for tool in tools:
        if not shutil.which(tool):
            raise Unavailable(f"{tool} is not installed")


def need_root(purpose="this test"):
    if os.geteuid() != 0:
        raise Unavailable(f"root is needed for {purpose}")


def need_device(path):
    try:
        os.close(os.open(path, os.O_RDWR))
    except OSError as error:
        raise Unavailable(f"cannot open {path}: {error.strerror}") from None


def need_fuse():
    need_device("/dev/fuse")


def compiled(source, *options):
    """The program or library made of one of the harness's C files."""
    need("cc")
    built = Path(os.environ[OWNER], "".join([Path(source).stem, *options]))
    if not built.exists():
        run("cc", "-O2", "-D_GNU_SOURCE", *options, "-o", built, Path(__file__).with_name(source))
    return built


def program():
    """The aspenfs under test. Its absence is an error, never a reason to skip."""
    path = Path(os.environ.get("ASPENFS") or REPOSITORY / "build" / "aspenfs").absolute()
    if not os.access(path, os.X_OK):
        raise FileNotFoundError(f"there is no program at {path}: build it, or set ASPENFS")
    return path
