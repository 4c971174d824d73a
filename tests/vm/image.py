"""What the guest boots: Debian's kernel, our module, and a venv with the working tree installed in it."""

import fcntl
import hashlib
import lzma
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.vm import cpio

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parents[1]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "backlight-stack"

PYTHON = "/usr/bin/python3"
VENV = "opt/backlight"
TOOLS = (
    "pytest",
    "pytest-timeout",
    "rpi-backlight",
    "rpi-hardware-pwm",
    "screen-brightness-control",
    "vcdvcd",
)

RELEASES = {  # the commits that the upgrade tests start from
    "0.1": "1ffba8cbb12096927ee58831476fe931a7e5c8d1",
    "0.2": "cab405ff5dff195739c70626c8772e6b4365d4a4",
}

KERNEL_SERIES = "6.12"
# The unsigned image is published with its headers. The signed one comes later, and outlives them.
KERNEL_PACKAGES = (
    "linux-image-{}-amd64-unsigned",
    "linux-headers-{}-amd64",
    "linux-headers-{}-common",
    "linux-kbuild-{}",
)
BOOT_MODULES = ("9pnet_virtio", "9p", "overlay")
MODULES = ("i2c-dev", "uinput", "evdev", "bh1750", "autofs4", "drm", "virtio-gpu")
OUR_MODULES = {"pinctrl_bcm2835": HERE / "rig.c", "pinctrl_rp1": HERE / "rig.c"}
OUR_MODULES |= {name: HERE / f"{name}.c" for name in ("panel", "monitor")}
PRODUCTS_MODULE = [CHECKOUT / "kernel" / name for name in ("Kbuild", "ubacklight.c", "ubacklight.h")]
_ENVIRONMENT = os.environ | {"PATH": os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"}
_ENVIRONMENT.pop("PYTHONPATH", None)


class VmError(Exception):
    pass


def _call(*command, cwd=None, **variables):
    command = [str(word) for word in command]
    done = subprocess.run(command, cwd=cwd, env=_ENVIRONMENT | variables, capture_output=True, text=True)
    if done.returncode:
        raise VmError(f"`{shlex.join(command)}` failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def cached(name, inputs, build):
    """A directory that build() fills once for these inputs, however many runs ask at once."""
    path = CACHE / f"{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}"
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (path / "done").exists():
            print(f"vm: preparing the {name} in {path}", file=sys.stderr)
            shutil.rmtree(path, ignore_errors=True)
            path.mkdir()
            build(path)
            (path / "done").touch()
    return path


def install_host_packages():
    listed = _call("dpkg-query", "-W", "-f", "${db:Status-Status}:${Package}\n").split()
    missing = [
        name for name in (HERE / "packages.txt").read_text().split() if f"installed:{name}" not in listed
    ]
    if not missing:
        return
    command = ["apt-get", "install", "-y", "--no-install-recommends", *missing]
    if os.geteuid():
        raise VmError(f"packages are missing; run `sudo {shlex.join(command)}`")
    print(f"vm: installing {', '.join(missing)}", file=sys.stderr)
    _call("apt-get", "update")
    _call(*command, DEBIAN_FRONTEND="noninteractive")


def newest_kernel(offered):
    """The newest version, such as 6.12.122+deb12, that has all its packages among the names `offered`."""
    pattern = rf"linux-kbuild-({re.escape(KERNEL_SERIES)}\.\S+)"
    versions = [found[1] for name in offered if (found := re.fullmatch(pattern, name))]
    whole = [
        version for version in versions if all(name.format(version) in offered for name in KERNEL_PACKAGES)
    ]
    if not whole:
        raise VmError(
            f"apt offers no Linux {KERNEL_SERIES} with its headers; on Debian 12, run `sudo apt-get update`"
        )
    return max(whole, key=lambda version: [int(number) for number in re.findall(r"\d+", version)])


def _fetch_kernel(path):
    if not os.geteuid():
        _call("apt-get", "update")  # the archive drops a kernel soon after the next one appears
    version = newest_kernel(_call("apt-cache", "pkgnames", "linux-").split())
    _call("apt-get", "download", *(name.format(version) for name in KERNEL_PACKAGES), cwd=path)
    for package in path.glob("*.deb"):
        _call("dpkg", "-x", package, path)
        package.unlink()
    (path / f"usr/src/linux-headers-{version}-amd64/Makefile").write_text(
        f"include {path}/usr/src/linux-headers-{version}-common/Makefile\n"
    )
    _call("depmod", "-b", path, f"{version}-amd64")

    # Unpacking itself takes an emulated kernel seconds. The boot protocol's header says where the payload is.
    image = (path / f"boot/vmlinuz-{version}-amd64").read_bytes()
    offset, length = (int.from_bytes(image[at : at + 4], "little") for at in (0x248, 0x24C))
    start = (image[0x1F1] + 1) * 512 + offset
    (path / "vmlinux.zst").write_bytes(image[start : start + length - 4])  # its size follows it
    _call("zstd", "-d", "--rm", path / "vmlinux.zst")


def kernel():
    return cached("kernel", (KERNEL_SERIES, KERNEL_PACKAGES), _fetch_kernel)


def _build_modules(path):
    source = kernel()
    (release,) = os.listdir(source / "lib/modules")
    target = path / "modules" / release
    target.mkdir(parents=True)

    def copy(names):
        plan = _call(
            "modprobe", "-d", source, "-S", release, "-C", os.devnull, "--show-depends", "-a", *names
        )
        for packed in dict.fromkeys(re.findall(r"^insmod (.*\.xz)", plan, re.MULTILINE)):
            (target / Path(packed).stem).write_bytes(lzma.decompress(Path(packed).read_bytes()))
            yield f"/lib/modules/{release}/{Path(packed).stem}"

    list(copy(MODULES))
    (path / "boot-order").write_text(" ".join(copy(BOOT_MODULES)))
    for name, file in OUR_MODULES.items():
        shutil.copy(file, path / f"{name}.c")
    (path / "Kbuild").write_text("obj-m := " + " ".join(f"{name}.o" for name in OUR_MODULES))
    (path / "product").mkdir()
    for file in PRODUCTS_MODULE:
        shutil.copy(file, path / "product")
    for folder in (path, path / "product"):
        options = f"M={folder}", "CONFIG_DEBUG_INFO_BTF_MODULES="
        _call(
            "make",
            "-j2",
            "-C",
            source / f"usr/src/linux-headers-{release}",
            *options,
            "modules",
            MAKEFLAGS="",
        )
        for module in folder.glob("*.ko"):
            _call("strip", "--strip-debug", "-o", target / module.name, module)
    for index in ("modules.builtin", "modules.builtin.modinfo", "modules.order"):
        shutil.copy(source / "lib/modules" / release / index, target)
    (path / "lib").symlink_to(".")
    _call("depmod", "-b", path, release)


def _modules():
    sources = {name: file.read_bytes() for name, file in OUR_MODULES.items()}
    sources |= {file.name: file.read_bytes() for file in PRODUCTS_MODULE}
    inputs = (kernel() / "done").stat().st_mtime, BOOT_MODULES, MODULES, sources
    return cached("modules", inputs, _build_modules)


def _waybar():
    """Debian 13's, with its libraries. That of Debian 12 can show a level, but cannot set one by itself."""
    script = f"set -eu; fail() {{ echo $*; exit 1; }}; source {shlex.quote(str(CHECKOUT))}/tests/arm/cache.sh"
    return cached("waybar", (), lambda path: _call("bash", "-c", f"{script}; unpack amd64 waybar", cwd=path))


def _pack_venv(prefix, built_for, name=VENV):
    """Make what pip installed under `prefix` fit the guest's venv, and pack it as the directory `name`."""
    for script in (prefix / "bin").iterdir():
        if not script.is_symlink():
            script.write_bytes(script.read_bytes().replace(bytes(built_for), f"/{VENV}".encode()))
    return cpio.tree(name, prefix)


def _venv():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *TOOLS]
    builders = project["build-system"]["requires"]

    def build(path):
        _call(PYTHON, "-m", "venv", path / "venv")
        _call(path / "venv/bin/python", "-m", "pip", "install", *builders, *wanted)
        # The guest has no network to install from, and these would slow every start of Python.
        installers = shutil.ignore_patterns("pip*", "setuptools*", "pkg_resources", "*distutils*")
        shutil.copytree(path / "venv", path / "guest", symlinks=True, ignore=installers)
        (path / "venv.cpio").write_bytes(_pack_venv(path / "guest", path / "venv"))
        shutil.rmtree(path / "guest")

    return cached("venv", (wanted, builders, _call(PYTHON, "-V")), build)


def _install(source, prefix, venv):
    options = "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--ignore-installed"
    _call(venv / "bin/python", "-m", "pip", "install", *options, "--prefix", prefix, source)


def _release(version, venv):
    """A release as pip installs it, at /vm/release-VERSION. Without it, only the upgrade tests need fail."""
    commit = RELEASES[version]

    def build(path):
        with tempfile.TemporaryDirectory(dir=path) as scratch:
            _call("git", "archive", "--prefix=src/", "-o", f"{scratch}/src.tar", commit, cwd=CHECKOUT)
            _call("tar", "-xf", "src.tar", cwd=scratch)
            _install(Path(scratch, "src"), prefix := Path(scratch, "prefix"), venv)
            (path / "release.cpio").write_bytes(_pack_venv(prefix, venv, f"vm/release-{version}"))

    try:
        return (
            cached("release", (version, commit, _call(PYTHON, "-V")), build) / "release.cpio"
        ).read_bytes()
    except VmError as error:
        advice = f"cannot build the release {commit:.7}; in a shallow clone, run `git fetch --unshallow`"
        return cpio.file("vm/release-error", f"{advice}\n{error}".encode())


def _working_tree(scratch, venv):
    """The product, installed, and at /src the rest of the checkout: the package is not there to shadow it."""
    source, prefix = scratch / "src", scratch / "prefix"
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "venv")
    shutil.copytree(CHECKOUT, source, symlinks=True, ignore=litter)
    _install(source, prefix, venv)
    for name in ("backlight", "build"):
        shutil.rmtree(source / name)
    for metadata in source.glob("*.egg-info"):
        shutil.rmtree(metadata)
    _call(PYTHON, "-m", "compileall", "-q", source / "tests/vm")
    return _pack_venv(prefix, venv) + cpio.tree("src", source)


def write_initramfs(file, command, *, systemd):
    modules, venv = _modules(), _venv()
    settings = f"BOOT_MODULES='{(modules / 'boot-order').read_text()}' SYSTEMD={'yes' if systemd else ''}\n"
    if systemd:
        settings += f"WAYBAR={shlex.quote(str(_waybar() / 'root'))}\n"
    file.write(cpio.directories("bin", "lib", "opt", "vm"))
    file.write(cpio.file("bin/busybox", Path("/bin/busybox").read_bytes(), executable=True))
    file.write(cpio.file("init", (HERE / "init.sh").read_bytes(), executable=True))
    file.write(cpio.file("vm/start", (HERE / "start.sh").read_bytes(), executable=True))
    file.write(cpio.tree("vm/vm-command.service", HERE / "vm-command.service"))
    file.write(cpio.file("vm/settings", settings.encode()))
    file.write(cpio.file("vm/command", os.fsencode(f"exec {shlex.join(map(str, command))}\n")))
    file.write(cpio.tree("lib/modules", modules / "modules"))
    file.write((venv / "venv.cpio").read_bytes())
    if systemd:
        file.writelines(_release(version, venv / "venv") for version in RELEASES)
    with tempfile.TemporaryDirectory(prefix="backlight-vm-") as scratch:
        file.write(_working_tree(Path(scratch), venv / "venv"))
    file.flush()
