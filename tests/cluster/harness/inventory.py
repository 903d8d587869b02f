"""All that a tree holds, in a form that survives JSON."""
import hashlib
import os
import stat


def _describe(path):
    info = path.lstat()
    facts = {"inode": info.st_ino, "mode": info.st_mode, "links": info.st_nlink,
             "owner": [info.st_uid, info.st_gid], "mtime": info.st_mtime_ns}
    if stat.S_ISLNK(info.st_mode):
        facts["target"] = os.readlink(path)
    if stat.S_ISREG(info.st_mode):
        facts["sha256"] = hashlib.sha256(path.read_bytes()).hexdigest()
        facts["xattrs"] = {name: os.getxattr(path, name).hex() for name in os.listxattr(path)}
    return facts


def inventory(top):
    return {str(path.relative_to(top)): _describe(path) for path in sorted(top.rglob("*"))}
