"""Boot a guest, run one command in it, and end it."""

import os
import re
import select
import signal
import subprocess
import sys
import tempfile
import time

from tests.vm import image
from tests.vm.image import VmError

TIMEOUT_S = 4200
_NUDGE_S = 10  # see nudge_qemu in tests/arm/run
_EXIT = re.compile(rb"\0vm-exit (\d{3})\0")  # from start.sh, in one write
_KERNEL_ARGUMENTS = (
    "backlight_rig console=ttyS0 quiet panic=-1 oops=panic "
    "systemd.unit=multi-user.target systemd.show_status=0 "
    # The rest saves time under emulation.
    "mitigations=off nokaslr no_timer_check tsc=reliable cryptomgr.notests audit=0 init_on_alloc=0 "
    "norandmaps initcall_blacklist=jent_mod_init,trace_eval_init,init_kprobe_trace,tracer_init_tracefs"
)


def run(command, *, systemd=False, icount=True, timeout_s=TIMEOUT_S, echo=True):
    """Run a command as root in /src of a new guest. The result's stdout has its stderr too."""
    image.install_host_packages()
    # Files without names, and a QEMU that dies with us: nothing is left, however this process ends.
    with tempfile.TemporaryFile() as initramfs, tempfile.TemporaryFile() as console:
        image.write_initramfs(initramfs, command, systemd=systemd)
        with subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *_qemu(initramfs.fileno(), console.fileno(), icount)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            pass_fds=(initramfs.fileno(), console.fileno()),
        ) as qemu:
            try:
                status, output = _follow(qemu, timeout_s, echo)
            except VmError as error:
                last_words = console.read()[-6000:].decode(errors="replace")
                raise VmError(f"{error}; its console ends:\n{last_words}") from None
            finally:
                qemu.kill()
    return subprocess.CompletedProcess(command, status, output.decode(errors="replace"))


def _qemu(initramfs_fd, console_fd, icount):
    return [
        "qemu-system-x86_64",
        *("-accel", "tcg", "-nic", "none", "-nodefaults", "-display", "none", "-no-reboot"),
        *("-smp", "1", "-m", "1536"),
        *(("-icount", "shift=0") if icount else ()),
        *("-kernel", image.kernel() / "vmlinux", "-initrd", f"/dev/fd/{initramfs_fd}"),
        *("-append", _KERNEL_ARGUMENTS, "-serial", f"file:/dev/fd/{console_fd}"),
        *("-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"),
        *("-chardev", "file,id=output,path=/dev/stdout"),
        *("-device", "virtio-serial-pci,max_ports=2", "-device", "virtserialport,chardev=output"),
        *("-device", "virtio-rng-pci"),
        *("-device", "virtio-gpu-pci"),  # it has no connector until a test runs `modprobe virtio-gpu`
    ]


def _follow(qemu, timeout_s, echo):
    fd, deadline_s = qemu.stdout.fileno(), time.monotonic() + timeout_s
    output, shown = bytearray(), 0
    while True:
        left_s = deadline_s - time.monotonic()
        if left_s <= 0:
            raise VmError(f"the guest was still running after {timeout_s:g} s")
        if not select.select([fd], [], [], min(left_s, _NUDGE_S))[0]:
            qemu.send_signal(signal.SIGIO)
            continue
        if not (chunk := os.read(fd, 1 << 16)):
            raise VmError("the guest stopped before its command ended")
        output += chunk
        end = _EXIT.search(output, max(shown - 16, 0))
        if end:
            status = int(end[1])
            del output[end.start() :]
        if echo:
            sys.stdout.buffer.write(output[shown:])
            sys.stdout.buffer.flush()
        if end:
            return status, output
        shown = len(output)
