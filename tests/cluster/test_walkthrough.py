"""The README's walk-through, as written, on machines made of namespaces."""
import re
import shutil
import subprocess

from harness import need_fuse, need_root, program, run
from harness.needs import REPOSITORY

# A machine has its own name, /etc, /mnt and /var/lib. As on Debian, its own name leads to loopback.
MACHINE = """
echo "$1" >/proc/sys/kernel/hostname && mount --bind "$2" /etc &&
mount -t tmpfs none /mnt && mount -t tmpfs none /var/lib && echo && read -r _
"""


def steps():
    """(machine, command) for each line of the shell blocks that start with '# on MACHINE'."""
    text = (REPOSITORY / "README.md").read_text()
    for block in re.findall(r"^```sh\n(# on .*?)^```", text, re.MULTILINE | re.DOTALL):
        for line in filter(None, block.replace("\\\n", "").splitlines()):
            if line.startswith("# on "):
                machine = re.match(r"# on (\w+)", line)[1]
            else:
                yield machine, line


def test_several_machines_share_a_directory(make_cluster, scratch, spawn):
    need_root("namespaces")
    need_fuse()
    names = list(dict.fromkeys(machine for machine, _ in steps()))
    assert len(names) >= 2
    cluster = make_cluster([], network=True, sites=names, start=False)
    hosts = {name: cluster.network.add_host(name) for name in names}
    shutil.copy(program(), scratch)
    environment = {**cluster.environment, "PATH": f"{scratch}:/usr/sbin:/usr/bin:/sbin:/bin"}

    holders = {}
    for name, host in hosts.items():
        (scratch / name).mkdir()
        shutil.copy("/etc/ld.so.cache", scratch / name)
        (scratch / name / "nsswitch.conf").write_text("hosts: files\n")
        (scratch / name / "hosts").write_text("".join(
            f"{'127.0.1.1' if other == name else hosts[other].address} {other}\n"
            for other in names))
        holders[name] = spawn(*host.enter, "unshare", "--mount", "--uts", "sh", "-c", MACHINE, "-",
                              name, scratch / name, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert holders[name].stdout.readline()

    def on(name, command):
        return run("nsenter", "--target", holders[name].pid, "--net", "--mount", "--uts",
                   "sh", "-c", command, env=environment).stdout

    token = None
    for name, command in steps():
        output = on(name, command.replace("TOKEN", token) if "aspenfs join" in command else command)
        if "aspenfs invite" in command:
            token = output.strip()

    for name in names:
        on(name, f"echo {name} >>/mnt/shared/visitors")
    for name in names:
        assert on(name, "cat /mnt/shared/visitors").split() == names
    for name in reversed(names):
        on(name, "aspenfs stop")
