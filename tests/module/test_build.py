"""The kernel module compiles without a warning, and is in the kernel's style. Nothing is loaded here."""

import shlex
import shutil
import subprocess

import pytest

from tests.vm import image

CROSS = {"amd64": "", "arm64": "aarch64-linux-gnu-"}
ELF_MACHINE = {"amd64": 62, "arm64": 183}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module", autouse=True)
def _tools():
    image.install_host_packages()


def apt(path, architecture):
    """The options for an apt with lists of its own, so that this machine needs no foreign architecture."""
    (path / "apt/lists/partial").mkdir(parents=True)
    settings = f"Dir::State={path}/apt", f"Dir::Cache={path}/apt", "APT::Sandbox::User=root"
    options = [f"-o{each}" for each in (*settings, f"APT::Architectures=amd64,{architecture}")]
    run("apt-get", *options, "update")
    return options


def headers(meta_package, architecture):
    """Debian's headers, with the build tools for this machine."""

    def fetch(path):
        options = apt(path, architecture)

        def needed(package, start):
            words = run("apt-cache", *options, "depends", "--important", package).stdout.split()
            return next(word.partition(":")[0] for word in words[1:] if word.startswith(start))

        own = needed(f"{meta_package}:{architecture}", "linux-headers-")
        own_package = f"{own}:{architecture}"
        common, tools = needed(own_package, "linux-headers-"), needed(own_package, "linux-kbuild-")
        run("apt-get", *options, "download", own_package, common, tools, cwd=path)
        for package in path.glob("*.deb"):
            run("dpkg", "-x", package, path)
            package.unlink()
        shutil.rmtree(path / "apt")
        (path / "usr/src" / own / "Makefile").write_text(f"include {path}/usr/src/{common}/Makefile\n")
        (path / "build").symlink_to(f"usr/src/{own}")

    return image.cached("headers", (meta_package, architecture), fetch) / "build"


@pytest.mark.parametrize(
    ("meta_package", "architecture", "series"),
    [
        ("linux-headers-amd64", "amd64", "6.1."),
        ("linux-headers-6.12-amd64", "amd64", "6.12."),
        ("linux-headers-6.12-arm64", "arm64", "6.12."),
    ],
)
def test_it_compiles_without_a_warning(tmp_path, meta_package, architecture, series):
    for file in image.PRODUCTS_MODULE:
        shutil.copy(file, tmp_path)
    options = f"M={tmp_path}", f"CROSS_COMPILE={CROSS[architecture]}", "CONFIG_DEBUG_INFO_BTF_MODULES=", "W=1"
    done = run("env", "MAKEFLAGS=", "make", "-C", headers(meta_package, architecture), *options, "modules")
    assert "warning" not in (done.stdout + done.stderr).lower(), done.stdout + done.stderr
    module = (tmp_path / "ubacklight.ko").read_bytes()
    assert (module[18], f"vermagic={series}".encode() in module) == (ELF_MACHINE[architecture], True)


def checkpatch():
    """Debian has the script only in the kernel's source."""
    package, files = (
        f"linux-source-{image.KERNEL_SERIES}",
        "checkpatch.pl spelling.txt const_structs.checkpatch",
    )

    def fetch(path):
        run("apt-get", "download", package, cwd=path)
        (deb,) = path.glob("*.deb")
        members = " ".join(f"{package}/scripts/{name}" for name in files.split())
        source = f"dpkg-deb --fsys-tarfile {shlex.quote(deb.name)} | tar -xO ./usr/src/{package}.tar.xz"
        run("sh", "-c", f"{source} | tar -xJ --strip-components=2 {members}", cwd=path)
        deb.unlink()

    return image.cached("checkpatch", (package, files), fetch) / "checkpatch.pl"


def test_checkpatch_finds_nothing():
    sources = [file for file in image.PRODUCTS_MODULE if file.suffix]
    run("perl", checkpatch(), "--no-tree", "--strict", "--file", *sources)
