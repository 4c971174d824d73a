"""The module's package in dist/, built and loaded by real DKMS in the x86-64 guest."""

import shutil
from pathlib import Path

import pytest

from tests.vm import image, machine

DIST = Path(__file__).parents[2] / "dist"

# The guest hides the homes, where the checkout and the headers may be. A plain bind of / shows them again.
SCRIPT = """
package=$1 kernel=$2 release=$(uname -r)
mount --bind / /mnt
mkdir -p "$kernel" /etc/backlight
mount --bind "/mnt$kernel" "$kernel"
ln -s "$kernel/usr/src/linux-headers-$release" "/lib/modules/$release/build"
rm "/lib/modules/$release/ubacklight.ko" /etc/modprobe.d/optional.conf
depmod

modprobe -a pinctrl_bcm2835
cat >/etc/backlight/board.yaml <<END
daemon: {sys_class: true}
backlights: {keys: {chip: aw9656, enable: GPIO17, r_set: 7.5k}}
END
report() {
    systemctl restart backlight
    echo "$2" >/sys/class/backlight/keys/brightness
    echo "$1: $(backlight get) in $(realpath /sys/class/backlight/keys)"
}
backlight install

dpkg -i "/mnt$package" || { cat /var/lib/dkms/backlight-stack/*/build/make.log; exit 1; }
report installed 300
echo "built: $(modinfo -n ubacklight)"

# The state after a boot into a kernel that DKMS has not built for, and the way out that `check` names.
systemctl stop backlight
rmmod ubacklight
dkms uninstall "backlight-stack/$(dpkg-deb --field "/mnt$package" Version)"
report missing 400
backlight check || true
dkms autoinstall
backlight apply
echo "applied: $(realpath /sys/class/backlight/keys)"
report mended 500

dpkg --purge backlight-stack-dkms
echo "left: $(find /lib/modules -name 'ubacklight*'; dkms status; ls /usr/src | grep backlight)."
"""


@pytest.mark.timeout(machine.TIMEOUT_S)
def test_dkms_builds_the_module_and_the_service_loads_it():
    for tool in ("dkms", "pahole"):  # the headers' package would bring the second
        assert shutil.which(tool, path="/usr/sbin:/usr/bin"), "run `sudo apt install dkms pahole`"
    (package,) = DIST.glob("backlight-stack-dkms_*_all.deb")
    done = machine.run(["sh", "-ec", SCRIPT, "sh", package, image.kernel()], systemd=True, icount=False)
    assert done.returncode == 0
    for expected in (
        "installed: 30 in /sys/devices/ubacklight/backlight/keys",
        "/updates/dkms/ubacklight.ko",
        "missing: 40 in /sys/class/backlight/keys",
        "ubacklight is installed, but missing from Linux",
        "applied: /sys/devices/ubacklight/backlight/keys",
        "mended: 50 in /sys/devices/ubacklight/backlight/keys",
        "left: .",
    ):
        assert expected in done.stdout
