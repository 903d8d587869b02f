"""Where nodes listen: on loopback, or in a wide-area network made of network namespaces."""
import contextlib
import itertools
import os
import socket
import subprocess
from pathlib import Path

from .needs import Unavailable, compiled, need, need_device, need_root
from .tools import run

_ports = itertools.cycle(range(20000, 32000))  # below those that outgoing connections take


def free_address():
    """A free HOST:PORT. Each process has a loopback address of its own, so workers never race."""
    host = socket.inet_ntoa((127 << 24 | 1 << 23 | os.getpid()).to_bytes(4, "big"))
    for port in itertools.islice(_ports, 1000):
        with socket.socket() as probe:
            try:
                probe.bind((host, port))
            except OSError:
                continue
        return f"{host}:{port}"
    raise OSError(f"no free port on {host}")


class Namespace:
    """A network namespace without a name, which ends with the processes in it."""

    def __init__(self, environment):
        self._holder = subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; read -r _"],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                        env=environment)
        if not self._holder.stdout.readline():
            raise Unavailable("network namespaces cannot be made here")
        self.pid = self._holder.pid
        self.path = f"/proc/{self.pid}/ns/net"
        self.enter = ["nsenter", f"--net={self.path}"]

    def ip(self, *commands):
        run(*self.enter, "ip", "-batch", "-", input="\n".join(commands) + "\n")

    def traffic(self, device):
        """The bytes that a device has (sent, received)."""
        for line in Path(f"/proc/{self.pid}/net/dev").read_text().splitlines():
            name, _, counters = line.partition(":")
            if name.strip() == device:
                return int(counters.split()[8]), int(counters.split()[0])
        raise KeyError(device)

    def close(self):
        self._holder.kill()
        self._holder.communicate()


class Host(Namespace):
    def __init__(self, environment, router, address):
        super().__init__(environment)
        self.router, self.address = router, address
        gateway, link = address.rpartition(".")[0] + ".254", "to" + address.rpartition(".")[2]
        self._gateway, self._link = gateway, link
        router.ip(f"link add {link} mtu 9000 up type veth peer name eth0 mtu 9000 netns {self.pid}",
                  f"address add {gateway} peer {address} dev {link}")
        self.ip("link set lo up", "link set eth0 up",
                f"address add {address} peer {gateway} dev eth0",
                f"route add 10.77.0.0/16 via {gateway}")

    @contextlib.contextmanager
    def throttled(self, kbit):
        """Caps what the host receives."""
        queue = ["dev", self._link, "root"]
        run(*self.router.enter, "tc", "qdisc", "add", *queue,
            *f"tbf rate {kbit}kbit burst 20k latency 400ms".split())
        yield
        run(*self.router.enter, "tc", "qdisc", "del", *queue)

    def raise_firewall(self):
        """It can call others, and nobody can call it."""
        self.router.ip(f"rule add to {self.address} ipproto tcp dport 7400 blackhole")

    def lower_firewall(self):
        self.router.ip(f"rule del to {self.address} ipproto tcp dport 7400 blackhole")

    @contextlib.contextmanager
    def behind_firewall(self):
        self.raise_firewall()
        yield
        self.lower_firewall()

    @contextlib.contextmanager
    def at_another_address(self):
        subnet, _, number = self.address.rpartition(".")
        other = f"{subnet}.{int(number) + 100}"
        self._move(self.address, other)
        yield
        self._move(other, self.address)

    def _move(self, old, new):
        self.router.ip(f"address add {self._gateway} peer {new} dev {self._link}",
                       f"address del {self._gateway} peer {old} dev {self._link}")
        self.ip("address flush dev eth0", f"address add {new} peer {self._gateway} dev eth0",
                f"route add 10.77.0.0/16 via {self._gateway}")


class Network:
    """Hosts behind a router at each site, and delayed links between the routers.

    It has no link to the machine's own network. `mbit` caps what each site sends, if not 0.
    """

    def __init__(self, environment, sites, rtt_ms=0, mbit=0):
        need_root("network namespaces")
        need("ip", "tc", "nsenter", "unshare")
        need_device("/dev/net/tun")
        self._environment, self._rules, self.hosts = environment, {}, []
        self._preferences = itertools.count(1)
        self.routers = {site: Namespace(environment) for site in sites}
        self._line = subprocess.Popen(
            ["nice", "-n", "-15", compiled("delayline.c"),
             *(router.path for router in self.routers.values())],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=environment)
        self.set_delay(rtt_ms)
        for router in self.routers.values():
            run(*router.enter, "sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")
            router.ip("link set wan mtu 9000 txqueuelen 10000 up", "route add 10.77.0.0/16 dev wan")
        if mbit:
            self.set_rate(mbit)

    def add_host(self, site):
        subnet = list(self.routers).index(site) + 1
        address = f"10.77.{subnet}.{len(self.hosts) + 1}"
        self.hosts.append(Host(self._environment, self.routers[site], address))
        return self.hosts[-1]

    def set_delay(self, rtt_ms):
        self._line.stdin.write(b"%d\n" % (rtt_ms * 500))
        assert self._line.stdout.readline(), "the delay line has ended"

    def set_rate(self, mbit):
        queue = f"tbf rate {mbit}mbit burst 96k latency 50ms" if mbit else "pfifo"
        for router in self.routers.values():
            run(*router.enter, "tc", "qdisc", "replace", "dev", "wan", "root", *queue.split())

    def wan_bytes(self):
        return sum(router.traffic("wan")[0] for router in self.routers.values())

    def cut(self, host, others=()):
        """Silently drops all packets between a host and `others`, by default everybody."""
        for other in [other.address for other in others] or ["all"]:
            for ends in (f"from {host.address} to {other}", f"from {other} to {host.address}"):
                if (host, ends) not in self._rules:
                    # By its ends alone, deleting a rule for "all" would take any that matches.
                    self._rules[host, ends] = preference = next(self._preferences)
                    host.router.ip(f"rule add {ends} pref {preference} blackhole")

    def heal(self, host):
        """Undoes the cuts made for this host."""
        for rule in [rule for rule in list(self._rules) if rule[0] is host]:
            host.router.ip(f"rule del pref {self._rules.pop(rule)}")

    def close(self):
        for namespace in [*self.hosts, *self.routers.values()]:
            namespace.close()
        self._line.kill()
        self._line.wait()
        self._line.stdin.close()
        self._line.stdout.close()
