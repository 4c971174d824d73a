# shellcheck shell=bash
# Part of `run`: the things that are fetched and built once, and then kept.
#
# Everything comes from Debian 13, by way of this machine's own Debian source. Packages are unpacked into the
# cache and never installed, so apt's lock is not needed, and no installer has to run under emulation.

CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/backlight-stack/arm

# The tools that run on this machine. Debian 12 has no Python 3.13, and its QEMU has no I2C on the Pi.
TOOL_PACKAGES=(qemu-system-arm python3.13 device-tree-compiler cpio kmod e2fsprogs
  systemd-standalone-sysusers xz-utils)
GUEST_PACKAGES=('?essential' apt mawk systemd systemd-sysv udev dbus kmod procps fuse3 tzdata
  brightnessctl gpiod i2c-tools python3 python3-{click,libgpiod,paho-mqtt,smbus2,yaml})
# BOOT_MODULES reach the SD card. MODULES are loaded from it.
BOOT_MODULES=(crc32c_generic ext4 mmc_block bcm2835)
MODULES=(pwm-bcm2835 i2c-bcm2835 i2c-dev fuse uinput evdev autofs4)

# cached NAME FUNCTION [ARGUMENT...]
# Sets the variable NAME to a folder that FUNCTION has filled. A change to the function, its helpers or its
# arguments makes a new folder. Of several runs that ask at once, one builds and the others wait.
cached() {
  local name=$1 function=$2 recipe folder
  shift 2
  recipe="$(declare -f "$function" unpack compile module_files) $*"
  folder=$CACHE/$name-$(sha256sum <<<"$recipe" | cut -c1-12)
  mkdir -p "$CACHE"
  (
    flock 9
    [[ -e $folder/done ]] && exit
    echo "arm: preparing the $name in $folder"
    rm -rf "$folder"
    mkdir "$folder"
    cd "$folder"
    "$function" "$@"
    touch "$folder/done"
  ) 9>"$folder.lock" >&2
  printf -v "$name" %s "$folder"
}

# unpack ARCHITECTURE [kernel=FLAVOUR] PACKAGE...
# Unpacks Debian 13's packages, with all that they depend on, into ./root. Given a flavour, it also unpacks
# that kernel into ./kernel, and the shell for `init` into ./busybox.
unpack() {
  local architecture=$1 apt=$PWD/apt source deb image
  shift
  source=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' 'Release: bookworm' | sed -n 1p)
  [[ $source ]] || fail "apt has no source for Debian 12 (bookworm), which these tests need"
  mkdir -p root "$apt"/{lists/partial,archives/partial,empty}
  touch "$apt/status"
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $source trixie main" >"$apt/sources"
  local private=(
    -o "Dir::State=$apt" -o "Dir::State::status=$apt/status" -o "Dir::Cache=$apt"
    -o "Dir::Etc::SourceList=$apt/sources" -o "Dir::Etc::SourceParts=$apt/empty"
    -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
    -o APT::Install-Recommends=false -o APT::Sandbox::User=root -o Acquire::Retries=3
  )
  apt-get "${private[@]}" -qq update --error-on=any
  if [[ $1 == kernel=* ]]; then
    image=$(LC_ALL=C apt-cache "${private[@]}" depends "linux-image-${1#kernel=}" | sed -n 's/.*Depends: //p')
    shift
    apt-get "${private[@]}" -qq download "$image" busybox-static
    dpkg -x linux-image-*.deb kernel
    dpkg -x busybox-static_*.deb busybox
  fi
  apt-get "${private[@]}" -qq install -y --download-only "$@"
  mkdir -p root/usr/{bin,sbin,lib} root/var/lib/dpkg/info
  ln -s usr/{bin,sbin,lib} root/
  for deb in "$apt"/archives/*.deb; do
    dpkg-deb --fsys-tarfile "$deb" | tar -x --no-same-owner --keep-directory-symlink -C root
    # dpkg is told of the package, so that it can check what ours depends on.
    { dpkg-deb --field "$deb" && printf 'Status: install ok installed\n\n'; } >>root/var/lib/dpkg/status
    touch "root/var/lib/dpkg/info/$(dpkg-deb --field "$deb" Package).list"
  done
  rm -rf "$apt" ./*.deb root/usr/share/{doc,info,locale,man}
}

# Makes ./bin, where each of the tools starts with Debian 13's own loader and libraries.
build_tools() {
  local libraries=$PWD/root/usr/lib/x86_64-linux-gnu program
  unpack amd64 "$@"
  mkdir bin
  for program in bin/{qemu-system-arm,qemu-system-aarch64,python3.13,dtc,cpio,xz,systemd-sysusers} \
    sbin/{depmod,modprobe,mke2fs}; do
    printf '#!/bin/bash\nexec %q --library-path %q %q "$@"\n' \
      "$libraries/ld-linux-x86-64.so.2" "$libraries" "$PWD/root/usr/$program" >"bin/${program#*/}"
  done
  chmod +x bin/*
}

# compile ROOT FOLDER...
# Byte code is the same on every architecture, and compiling it in the guest would take minutes.
compile() {
  "$tools/bin/python3.13" -I -m compileall -q --invalidation-mode unchecked-hash -s "$1" -p / "${@:2}"
}

# module_files DEBIAN MODULE...
# Lists the modules' files, each after those that it depends on.
module_files() {
  "$tools/bin/modprobe" -C /dev/null -d "$1/kernel" -S "$(ls "$1/kernel/lib/modules")" \
    --all --show-depends "${@:2}" | awk '$1 == "insmod" && !seen[$2]++ {print $2}'
}

# fetch_debian ARCHITECTURE kernel=FLAVOUR PACKAGE...
fetch_debian() {
  unpack "$@"
  ln -s usr/lib kernel/lib
  "$tools/bin/depmod" -b kernel "$(ls kernel/lib/modules)"
  compile "$PWD/root" "$PWD"/root/usr/lib/python3{,.13}
}

# build_system DEBIAN BOOT_MODULES MODULES
# Does the little that the packages' installers would have done. Makes ./root, and ./initramfs for `init`.
build_system() {
  local debian=$1 boot_modules=$2 modules=$3 release file target order=10
  release=$(ls "$debian/kernel/lib/modules")
  cp -a "$debian/root" root

  mkdir -p initramfs/{bin,modules}
  cp "$debian/busybox/usr/bin/busybox" initramfs/bin/
  for file in $(module_files "$debian" $boot_modules); do
    "$tools/bin/xz" -dcf "$file" >"initramfs/modules/$order.ko"
    order=$((order + 1))
  done
  for file in $(module_files "$debian" $modules); do
    target=root/usr/lib/${file#*/kernel/lib/}
    mkdir -p "${target%/*}"
    "$tools/bin/xz" -dcf "$file" >"${target%.xz}"
  done
  cp "$debian/kernel/lib/modules/$release"/modules.{builtin*,order} "root/usr/lib/modules/$release/"
  "$tools/bin/depmod" -b root "$release"
  mkdir -p root/etc/modules-load.d
  printf '%s\n' $modules >root/etc/modules-load.d/pi.conf

  # The first user of Raspberry Pi OS, and its groups.
  cp root/usr/share/base-passwd/passwd.master root/etc/passwd
  cp root/usr/share/base-passwd/group.master root/etc/group
  printf '%s\n' 'g gpio -' 'g i2c -' 'u pi 1000 - / /bin/bash' 'm pi '{gpio,i2c,video,input} \
    >root/usr/lib/sysusers.d/pi.conf
  SYSTEMD_LOG_LEVEL=warning "$tools/bin/systemd-sysusers" --root "$PWD/root"

  printf '%s: files\n' passwd group shadow hosts >root/etc/nsswitch.conf
  echo pi >root/etc/hostname
  echo 0123456789abcdef0123456789abcdef >root/etc/machine-id
  ln -sf /usr/share/zoneinfo/Etc/UTC root/etc/localtime
  ln -sf mawk root/usr/bin/awk

  # No test needs these, and some take minutes under emulation.
  for file in getty.target timers.target ldconfig.service \
    systemd-{binfmt,firstboot,hwdb-update,journal-catalog-update,logind,random-seed}.service; do
    ln -s /dev/null "root/etc/systemd/system/$file"
  done
  touch root/{etc,var}/.updated
}

# fetch_libraries REQUIREMENT...
# Makes ./site-packages for the guest, and ./builder, a venv that can build the product with no network.
fetch_libraries() {
  local pip=(builder/bin/python -m pip install -qq --disable-pip-version-check)
  python3 -m venv builder
  "${pip[@]}" --upgrade setuptools
  "${pip[@]}" --no-compile --python-version 3.13 --platform any --only-binary :all: \
    --target site-packages "$@"
  compile "$PWD" "$PWD/site-packages"
}
