"""The kernel's initramfs format. Every file belongs to root, and archives can be joined end to end."""

import os
import stat


def entry(name, mode, data=b"", mtime_s=0):
    path = os.fsencode(name) + b"\0"
    fields = (0, mode, 0, 0, 1, int(mtime_s), len(data), 0, 0, 0, 0, len(path), 0)
    return _padded(b"070701" + b"%08x" * len(fields) % fields + path) + _padded(data)


def directories(*names):
    return b"".join(entry(name, stat.S_IFDIR | 0o755) for name in names)


def file(name, data, *, executable=False, mtime_s=0):
    return entry(name, stat.S_IFREG | (0o755 if executable else 0o644), data, mtime_s)


def tree(name, path):
    """A directory and all in it. Times are kept, because they tell Python that its bytecode is fresh."""
    status = path.lstat()
    if stat.S_ISLNK(status.st_mode):
        return entry(name, stat.S_IFLNK | 0o777, os.fsencode(path.readlink()))
    if stat.S_ISDIR(status.st_mode):
        return directories(name) + b"".join(tree(f"{name}/{child.name}", child) for child in path.iterdir())
    return file(name, path.read_bytes(), executable=status.st_mode & 0o100, mtime_s=status.st_mtime)


def _padded(data):
    return data + bytes(-len(data) % 4)
