"""The units and the line for fstab, as docs/install.md has them, under a real systemd."""
import re
import time

import pytest

from harness.container import Container
from harness.needs import REPOSITORY

pytestmark = [pytest.mark.slow, pytest.mark.deadline(1200)]

FSTAB = re.search(r"^/var/lib/aspenfs .*\n", (REPOSITORY / "docs/install.md").read_text(),
                  re.MULTILINE)[0]
SERVICE = """[Unit]
RequiresMountsFor=/mnt/shared

[Service]
ExecStartPre=/bin/sh -c 'echo started >>/mnt/shared/log'
ExecStart=/bin/sleep infinity
ExecStopPost=/bin/sh -c 'sleep 1; echo stopped >>/mnt/shared/log'

[Install]
WantedBy=multi-user.target
"""


@pytest.fixture
def system(scratch):
    """It is running, with a node that is not."""
    system = Container(scratch)
    try:
        system.write("/etc/systemd/system/user.service", SERVICE)
        system.boot()
        system.sh("aspenfs init --name a --capacity 1G; mkdir /mnt/shared")
        yield system
    finally:
        system.close()
        print(system.console()[-6000:])


def reboot(system):
    began = time.monotonic()
    system.power_off()
    print(f"powered off in {time.monotonic() - began:.1f} s")
    assert "timed out" not in system.console().lower() and "FAILED" not in system.console()
    assert not list((system.root / "mnt/shared").iterdir()), "something was written below the mount"
    system.boot()


def pid_of(system, unit):
    return int(system.sh(f"systemctl show --value -p MainPID {unit}"))


@pytest.mark.parametrize("way", ["fstab", "unit"])
def test_a_service_has_the_mount_from_its_start_to_its_end(system, way):
    if way == "fstab":
        system.write("/etc/fstab", FSTAB)
    else:
        system.sh("systemctl enable aspenfs@mnt-shared")
    system.sh("systemctl enable user")
    reboot(system)
    user = pid_of(system, "user")

    for blow in "systemctl restart aspenfs", "kill -KILL {}":
        before = pid_of(system, "aspenfs")
        system.sh(blow.format(before))
        system.await_success(f"! [ -e /proc/{before} ] && systemctl is-active aspenfs")
        system.sh("echo x >/mnt/shared/file; sync /mnt/shared/file")
    system.sh("kill -KILL $(pgrep -f '^/usr/bin/aspenfs mount (-f|--foreground) ')")
    system.await_success("cat /mnt/shared/file && systemctl is-active mnt-shared.mount")
    system.await_success("aspenfs status")
    assert pid_of(system, "user") == user

    reboot(system)
    assert system.sh("cat /mnt/shared/log").split() == ["started", "stopped", "started"]


def test_the_unit_takes_over_from_a_mount_by_hand(system):
    system.write("/etc/fstab", FSTAB)
    system.sh("mount /mnt/shared; echo before >/mnt/shared/file; systemctl start aspenfs")
    system.sh("echo after >>/mnt/shared/file; sync /mnt/shared/file; aspenfs status")
    assert system.sh("pgrep -f '^/usr/bin/aspenfs serve'").split() == [
        str(pid_of(system, "aspenfs"))]
