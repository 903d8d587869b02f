"""Real etcd members for a cluster, which end with it."""
import base64
import json
import os
import shutil

from .needs import REPOSITORY, Unavailable, need
from .network import free_address
from .tools import run, wait_for


def _program():
    unpacked = REPOSITORY / "build-tools/usr/bin"
    found = shutil.which("etcd", path=f"{os.environ['PATH']}:{unpacked}")
    if not found:
        raise Unavailable("etcd is not installed; tools/test unpacks it")
    return found


class Member:
    """One etcd process. Like a node, it can be killed, frozen, cut off and started again."""

    def __init__(self, etcd, name, site):
        self.etcd, self.name = etcd, name
        network = etcd.cluster.network
        self.host = network.add_host(site) if network else None
        self.prefix = self.host.enter if self.host else []
        client, peer = (f"{self.host.address}:{port}" if self.host else free_address()
                        for port in (2379, 2380))
        self.url = f"{'https' if etcd.keys else 'http'}://{client}"
        self.peer_url = f"http://{peer}"
        self.data = etcd.cluster.root / name
        self.daemon = etcd.cluster.daemon(name)
        self.daemon.environment = {key: value for key, value in self.daemon.environment.items()
                                   if not key.lower().endswith("_proxy")}
        self.kill, self.freeze, self.thaw = self.daemon.kill, self.daemon.freeze, self.daemon.thaw

    def __repr__(self):
        return f"<{self.name}>"

    def start(self):
        """Starts it if it is not running, and does not wait."""
        keys = self.etcd.keys
        tls = ["--client-cert-auth", "--trusted-ca-file", keys / "ca.pem", "--cert-file",
               keys / "server.pem", "--key-file", keys / "server.key"] if keys else []
        peers = ",".join(f"{each.name}={each.peer_url}" for each in self.etcd)
        if not self.daemon.running:
            self.daemon.start(
                *self.prefix, _program(), "--name", self.name, "--data-dir", self.data,
                "--listen-client-urls", self.url, "--advertise-client-urls", self.url,
                "--listen-peer-urls", self.peer_url, "--initial-advertise-peer-urls", self.peer_url,
                "--initial-cluster", peers, "--logger", "zap", "--log-level", "error", *tls)

    def cut(self, *others):
        self.etcd.cluster.network.cut(self.host, [other.host for other in others])

    def heal(self):
        self.etcd.cluster.network.heal(self.host)

    def call(self, path, **request):
        """The gateway's answer, or None if it gives none or an error."""
        keys = self.etcd.keys
        tls = ["--cacert", keys / "ca.pem", "--cert", keys / "client.pem", "--key",
               keys / "client.key"] if keys else []
        done = run(*self.prefix, "curl", "-sf", "--noproxy", "*", "-m", "2", *tls, "-d",
                   json.dumps(request), f"{self.url}/v3/{path}", status=None)
        return json.loads(done.stdout) if done.returncode == 0 else None


class Etcd:
    """Members that have a quorum: on loopback, or spread over the sites of the cluster's network.

    Turn it on with `node.configure(**etcd.settings)`. With `tls`, it demands a client certificate.
    """

    def __init__(self, cluster, count=3, tls=False):
        _program()
        need("curl")
        self.cluster, self.keys = cluster, cluster.root / "etcd-keys" if tls else None
        sites = list(cluster.network.routers) if cluster.network else [None]
        self.members = [Member(self, f"etcd{i + 1}", sites[i % len(sites)]) for i in range(count)]
        self.settings = {"etcd": ",".join(member.url for member in self)}
        if tls:
            self._make_keys()
        self.start()

    def __iter__(self):
        return iter(self.members)

    def _make_keys(self):
        need("openssl")
        self.keys.mkdir()
        addresses = ",".join(f"IP:{member.url.split(':')[1][2:]}" for member in self)
        signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE",
                  "-addext", "extendedKeyUsage=serverAuth,clientAuth",
                  "-addext", f"subjectAltName={addresses}"]
        for name, options in ("ca", []), ("server", signed), ("client", signed):
            run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                "-nodes", "-subj", f"/O={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem",
                *options, cwd=self.keys)
        self.settings = {"etcd_ca": self.keys / "ca.pem", "etcd_cert": self.keys / "client.pem",
                         "etcd_key": self.keys / "client.key", **self.settings}

    def start(self):
        """Starts the members that are not running, and waits until all can be read from."""
        for member in self:
            member.start()
        for member in self:
            wait_for(lambda: member.call("kv/range", key=_encode("/")), f"a quorum at {member}")

    def wipe(self):
        """Kills every member and deletes its data."""
        for member in self:
            member.kill()
            shutil.rmtree(member.data)

    def leader(self):
        def find():
            for member in self:
                status = member.call("maintenance/status")
                if status and status.get("leader") == status["header"]["member_id"]:
                    return member
        return wait_for(find, "a leader of etcd")

    def contents(self, **options):
        """AspenFS's keys, with their values. The options are those of a range request."""
        reply = self.leader().call("kv/range", key=_encode("/aspenfs/"),
                                   range_end=_encode("/aspenfs0"), **options)
        return reply and {base64.b64decode(pair["key"]).decode(): base64.b64decode(pair["value"])
                          for pair in reply.get("kvs", [])}


def _encode(key):
    return base64.b64encode(key.encode()).decode()
