"""The class directory: its nodes, and files that open, read, write and poll as those of sysfs do.

A refused operation raises OSError. A node's number comes from its path, so whatever the kernel has cached
about a name, even from an earlier daemon, is either right or names a node that is gone.
"""

import errno
import itertools
import logging
import os
import select
import stat
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from backlight.board import KERNEL_PREFIX
from backlight.daemon.device import Device, Done
from backlight.daemon.files import attributes
from backlight.daemon.files.attributes import refusal
from backlight.daemon.writers import Writers

log = logging.getLogger(__name__)

SYS_CLASS = "/sys/class/backlight"
PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")  # every file's size, and the most that one write takes
ROOT = 1

_SPREAD = 0x9E3779B97F4A7C15  # a path modulo this is its number; any large odd one with no pattern would do
_READY = select.POLLIN | select.POLLOUT | select.POLLRDNORM | select.POLLWRNORM
_CHANGED = select.POLLPRI | select.POLLERR


@dataclass(eq=False, slots=True)
class Node:
    number: int
    name: bytes
    mode: int
    uid: int
    gid: int
    device: Device | None = None  # None once the backlight has left the board
    store: attributes.Store | None = None  # of a file that can be written
    target: bytes = b""  # of a link
    cacheable: bool = True  # the kernel may cache the name, because we can tell it when the node goes
    children: dict[bytes, "Node"] = field(default_factory=dict)
    readers: set["Reader"] = field(default_factory=set)


@dataclass(eq=False, slots=True)
class Reader:
    """A file that is open for reading."""

    node: Node
    # The value at the last read from offset 0, so that a read in pieces is consistent.
    text: bytes | None = None
    announced: bytes | None = None
    changed: bool = True  # as in sysfs, until the first read
    wake: Callable[[], object] | None = None


class Tree:
    def __init__(self, uid: int, covered_fd: int | None = None, *, heralded: bool = False) -> None:
        """`covered_fd` is the kernel's own class directory, if the tree hides it."""
        self._uid, self._covered_fd, self._heralded = uid, covered_fd, heralded
        self.writable: dict[
            int, tuple[Device, attributes.Store]
        ] = {}  # the files that take writes, by number
        self._writers: Writers | None = None
        self._made: dict[int, Node] = {}  # all, past and present
        self._links: dict[bytes, Node] = {}  # the links to the kernel's backlights, past and present
        self._watched: dict[Device, tuple[Node, Node]] = {}  # its actual_brightness and its faults
        self._readers: dict[int, Reader] = {}
        self._handles = itertools.count(time.monotonic_ns())  # above all that an earlier daemon gave out
        self._root = Node(ROOT, b"", stat.S_IFDIR | 0o755, uid, 0)
        self._nodes = {ROOT: self._root}  # those that exist now

    def _make(self, parent: bytes, name: bytes, mode: int) -> Node:
        number = int.from_bytes(parent + b"/" + name) % _SPREAD
        return self._made.setdefault(number, Node(number, name, mode, self._uid, 0))

    def _make_directory(self, device: Device) -> Node:
        directory = self._make(b"", name := device.name.encode(), stat.S_IFDIR | 0o755)
        directory.children = files = {}
        for file in attributes.SHOW:
            if file != b"display_name" or device.entry.options.display_name:
                files[file] = self._make(name, file, stat.S_IFREG | 0o444)
                files[file].store = attributes.STORE.get(file)
        files[b"subsystem"] = self._make(name, b"subsystem", stat.S_IFLNK | 0o777)
        files[b"subsystem"].target = b".."
        if self._heralded:
            files[b"actual_brightness"].uid = os.geteuid()  # only its owner may touch it; see herald.py
        return directory

    # Following the daemon

    def load(self, devices: Iterable[Device], writers: Writers) -> list[int]:
        """Show these backlights, and return the numbers of the nodes that may have changed or gone."""
        before, self._root.children, self._watched = self._nodes, {}, {}
        self._nodes = {ROOT: self._root} | {link.number: link for link in self._links.values()}
        for device in devices:
            directory = self._root.children[device.name.encode()] = self._make_directory(device)
            for node in (directory, *directory.children.values()):
                node.device, self._nodes[node.number] = device, node
                if node.store and (writers != self._writers or node.number not in before):
                    node.mode, node.gid = stat.S_IFREG | attributes.writable_mode(writers), writers.gid
            self._watched[device] = directory.children[b"actual_brightness"], directory.children[b"faults"]
            self.changed(device)
        self._writers = writers
        self.writable = {n.number: (n.device, n.store) for n in self._nodes.values() if n.device and n.store}
        for number in before.keys() - self._nodes.keys():
            before[number].device = None
            self._announce(before[number], always=True)
        self._kernel_links()  # to warn of a clash now
        return [number for number in before if number != ROOT]

    def numbers(self) -> list[int]:
        return list(self._nodes)

    def changed(self, device: Device) -> None:
        if self._readers:
            for node in self._watched.get(device, ()):
                self._announce(node)

    def _announce(self, node: Node, *, always: bool = False) -> None:
        if not node.readers:
            return
        try:
            text = self._show(node)
        except OSError:
            text = None
        for reader in node.readers:
            if always or text != reader.announced:
                reader.announced, reader.changed = text, True
                if reader.wake:
                    reader.wake()

    # Names

    def node(self, number: int) -> Node:
        try:
            return self._nodes[number]
        except KeyError:
            raise refusal(errno.ESTALE) from None  # ESTALE makes the kernel look the path up afresh

    def lookup(self, parent: int, name: bytes) -> Node:
        node = self.node(parent).children.get(name)
        if node is None and parent == ROOT:
            node = self._kernel_links().get(name)
        if node is None:
            raise refusal(errno.ENOENT)
        return node

    def entries(self, number: int) -> Iterable[tuple[bytes, Node]]:
        directory = self.node(number)
        links = self._kernel_links() if number == ROOT else {}
        return ({b".": directory, b"..": self._root} | directory.children | links).items()

    def _kernel_links(self) -> dict[bytes, Node]:
        """Return a link to each backlight that the kernel itself has at this moment."""
        links: dict[bytes, Node] = {}
        if self._covered_fd is None:
            return links
        for real in sorted(os.listdir(self._covered_fd)):
            try:
                target = os.path.join(SYS_CLASS, os.readlink(real, dir_fd=self._covered_fd))
            except OSError:  # it has just gone
                continue
            name = os.fsencode(real)
            if clash := name in self._root.children:
                name = KERNEL_PREFIX.encode() + name
            if name not in self._links:
                link = self._links[name] = self._make(b"link:/", name, stat.S_IFLNK | 0o777)
                link.cacheable, self._nodes[link.number] = False, link
                if clash:
                    log.warning(
                        "%s: the kernel has a backlight of this name, which is now %s/%s; rename yours",
                        *(real, SYS_CLASS, os.fsdecode(name)),
                    )
            links[name] = self._links[name]
            links[name].target = os.fsencode(os.path.normpath(target))
        return links

    # Files

    def open(self, number: int, flags: int) -> int:
        """Return a handle for the open file. One of `writable` needs none if it is only for writing."""
        node, access = self.node(number), flags & os.O_ACCMODE
        if not stat.S_ISREG(node.mode):
            raise refusal(errno.EISDIR)
        if access != os.O_RDONLY and not node.store:
            raise refusal(errno.EACCES)  # to root as well
        self._reader(number, handle := next(self._handles))
        return handle

    def _reader(self, number: int, handle: int) -> Reader:
        """A handle that we have not seen is new, or was opened under an earlier daemon."""
        if handle not in self._readers:
            node = self._nodes.get(number)
            if node is None or not stat.S_ISREG(node.mode) or not handle:
                raise refusal(errno.ENODEV)
            self._readers[handle] = reader = Reader(node)
            node.readers.add(reader)
        return self._readers[handle]

    def release(self, handle: int) -> None:
        if reader := self._readers.pop(handle, None):
            reader.node.readers.remove(reader)

    def _show(self, node: Node) -> bytes:
        if node.device is None:
            raise refusal(errno.ENODEV)
        return f"{attributes.SHOW[node.name](node.device)}\n".encode()

    def read(self, number: int, handle: int, offset: int, size: int) -> bytes:
        reader = self._reader(number, handle)
        if offset == 0 or reader.text is None:
            reader.changed, reader.announced = False, None  # first, or a failed read would make a poller spin
            reader.text = reader.announced = self._show(reader.node)
        return reader.text[offset : offset + size]

    def write(self, number: int, text: bytes, done: Done) -> None:
        """Raise OSError, or call `done` when the chip has the value or has failed to take it."""
        try:
            device, store = self.writable[number]
        except KeyError:
            raise refusal(errno.EACCES if number in self._nodes else errno.ENODEV) from None
        value = attributes.parse(text)
        if self._readers and self._nodes[number].name == b"brightness":  # even for a number that is too high
            self._announce(self._watched[device][0], always=True)
        device.command(store(device, value), done)

    def poll(self, number: int, handle: int, wake: Callable[[], object] | None) -> int:
        """Return the file's present poll events. `wake` is called at each change from now on."""
        try:
            reader = self._reader(number, handle)
        except OSError:
            return _READY | _CHANGED
        reader.wake = wake or reader.wake
        return _READY | _CHANGED if reader.changed or reader.node.device is None else _READY
