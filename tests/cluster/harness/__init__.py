"""Real nodes and mounts for tests and benchmarks. The fixtures are in ../conftest.py."""
from .cluster import Cluster, Spec
from .needs import Unavailable, need, need_fuse, need_root, program
from .node import Node
from .releases import release
from .tools import (fails_with, in_parallel, random_bytes, run, stays, sync_directory, wait_for,
                    write_synced)

__all__ = [
    "Cluster", "Node", "Spec", "Unavailable", "fails_with", "in_parallel", "need", "need_fuse",
    "need_root", "program", "random_bytes", "release", "run", "stays", "sync_directory",
    "wait_for", "write_synced",
]
