"""A Debian system under a real systemd, with AspenFS installed and no network but its loopback."""
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

from .needs import REPOSITORY, need, need_fuse, need_root, program
from .tools import run, wait_for

BASE = REPOSITORY / "build-tools/systemd-root"
PACKAGES = "systemd,systemd-sysv,dbus,fuse3,procps"


def _base():
    """Of this machine's release, from the archive that it installs from. It is kept."""
    if not BASE.exists():
        release = re.search(r"VERSION_CODENAME=(\w+)", Path("/etc/os-release").read_text())[1]
        archive = run("apt-get", "indextargets", "--format", "$(REPO_URI)",
                      f"Release: {release}").stdout.split()[0]
        shutil.rmtree(f"{BASE}.new", ignore_errors=True)
        run("debootstrap", "--variant=minbase", f"--include={PACKAGES}", release, f"{BASE}.new",
            archive)
        os.rename(f"{BASE}.new", BASE)
    return BASE


class Container:
    def __init__(self, directory):
        need_root("a container")
        need_fuse()
        need("debootstrap", "systemd-nspawn", "nsenter")
        self.root, self._log, self._process = directory / "root", directory / "console", None
        run("cp", "-a", "--reflink=auto", _base(), self.root)
        self._install()

    def write(self, path, text, mode=0o644):
        file = self.root / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        file.chmod(mode)

    def _install(self):
        packaging, units = REPOSITORY / "packaging", "/usr/lib/systemd/system"
        shutil.copy(program(), self.root / "usr/bin/aspenfs")
        for library in re.findall(r"=> (/\S+)", run("ldd", program()).stdout):
            if not (self.root / library.lstrip("/")).exists():
                shutil.copy(library, self.root / library.lstrip("/"))
        for unit in packaging.glob("*.service.in"):
            self.write(f"{units}/{unit.stem}", unit.read_text().replace("@bindir@", "/usr/bin"))
        self.write(f"{units}-generators/aspenfs-generator",
                   (packaging / "aspenfs-generator").read_text(), 0o755)
        self.write("/usr/sbin/mount.aspenfs", (packaging / "mount.aspenfs").read_text(), 0o755)

    def boot(self):
        with open(self._log, "ab") as log:
            self._process = subprocess.Popen(
                ["systemd-nspawn", "--boot", "--directory", self.root, "--register=no",
                 "--keep-unit", "--private-network", "--bind=/dev/fuse", "--console=read-only"],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)

        def is_up():
            assert self._process.poll() is None, self.console()
            return self._init() and self.sh("systemctl is-system-running",
                                            status=None).strip() in ("running", "degraded")
        wait_for(is_up, "the container to boot", 120)

    def _init(self):
        pid = self._process.pid
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            if run("ps", "-o", "comm=", "-p", child, status=None).stdout.strip() == "systemd":
                return int(child)
        return None

    def sh(self, script, status=0):
        return run("nsenter", "--all", "--target", self._init(), "sh", "-ec", script, status=status,
                   env={"PATH": "/usr/sbin:/usr/bin"}).stdout

    def await_success(self, script):
        wait_for(lambda: "yes" in self.sh(f"{script} && echo yes", status=None), script)

    def power_off(self):
        os.kill(self._init(), signal.SIGRTMIN + 4)
        assert self._process.wait(180) == 0

    def console(self):
        return self._log.read_text(errors="replace")

    def close(self):
        if self._process and self._process.poll() is None:
            os.kill(self._init() or self._process.pid, signal.SIGKILL)
            self._process.wait()
