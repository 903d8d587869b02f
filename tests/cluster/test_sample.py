"""This build opens the state that each release has left in tests/samples."""
import json
import re
import shutil

import pytest

from harness import run
from harness.inventory import inventory
from harness.needs import REPOSITORY

SAMPLES = sorted((REPOSITORY / "tests" / "samples").glob("*.tar.xz"))


def test_there_is_a_sample():
    assert SAMPLES


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_sample_opens_whole(sample, make_cluster):
    cluster = make_cluster(start=False)
    node, donor = cluster.prepare("sample"), cluster.prepare("donor")
    run("tar", "-xf", sample, "--no-same-owner", "-C", node.home)
    assert not node.stored_files(b"PRIVATE KEY")

    # The first member of any cluster has the keys that a lone node needs.
    donor.cli("init", *donor.identity())
    shutil.copytree(donor.state / "keys", node.state / "keys")
    path = node.state / "node"
    path.write_text(re.sub(r"(?m)^(listen|address)=.*", rf"\1={node.address}", path.read_text()))
    node.start()

    assert inventory(node.path) == json.loads((node.home / "expected.json").read_text())
    assert node.cli("config", "get", "copies").stdout == "1\n"
    assert "lru" in node.cli("rule", "get", node / "tree").stdout
    assert max(file["reads"] for file in node.json("heat", node.path)) > 0
    node.cli("fsck", "--deep")
