#!/bin/sh
# venv.sh VENV LINK [PYTHON]
#
# `make install` runs this in the clone. The new venv is prepared beside the old one, and takes its place only
# once it runs, so a failure leaves a working install as it was.
set -eu
umask 022 # the service's user must be able to read everything

fail() {
  echo "make install: $*" >&2
  exit 1
}

ask() {
  "$python" -I -c "import os, sys, sysconfig; $1" 2>/dev/null
}

venv=$(realpath -ms "$1") link=$2
# The first python3 on root's path may be in a home folder, where the service cannot see it.
python=${3:-$(command -v /usr/bin/python3 || echo python3)}

[ "$(id -u)" = 0 ] || fail "only root can install into $venv; run \`sudo make install\`"
case $(dpkg-query -W -f '${db:Status-Status}' backlight-stack 2>/dev/null) in
  "" | not-installed | config-files) ;;
  *) fail "the Debian package backlight-stack is installed, and $link would hide its command;" \
    "upgrade it with \`make deb\`, or first run \`sudo apt remove backlight-stack\`" ;;
esac
case $venv in
  *[!A-Za-z0-9_@+=,./-]*) fail "the service's unit cannot name $venv; choose a plainer INSTALL_VENV" ;;
esac
[ -f "$venv/pyvenv.cfg" ] || [ -z "$(ls -A "$venv" 2>/dev/null)" ] ||
  fail "$venv exists and is not a venv; move it away, and run this again"
if [ -e "$link" ] || [ -L "$link" ]; then
  # The Debian package, when it takes over from a venv, points the link at its own command.
  [ "$(realpath -m "$link")" = "$(realpath -m "$venv/bin/backlight")" ] ||
    { [ ! -e "$link" ] && [ "$(readlink "$link")" = /usr/bin/backlight ]; } ||
    fail "$link exists and is not a link to $venv/bin/backlight; rename it, and run this again"
fi

other="name another, as in \`sudo make install PYTHON=/usr/local/bin/python3.13\`"
version=$(ask 'print("%d.%d" % sys.version_info[:2])') ||
  fail "cannot run $python; run \`sudo apt install python3 python3-venv\`, or $other"
ask 'sys.exit(sys.version_info < (3, 11))' ||
  fail "$python is Python $version, and 3.11 or newer is needed; upgrade the system, or $other"

package=python3 missing='' build_tools=''
case $python in *python3.*) package=python$version ;; esac
ask 'import ensurepip' || missing=" $package-venv"
ask 'os.stat(sysconfig.get_path("include") + "/Python.h")' || build_tools=" $package-dev"
command -v gcc >/dev/null || build_tools="$build_tools gcc"
# gpiod comes compiled only for 64-bit systems. uname would not tell, as a 32-bit Pi may run a 64-bit kernel.
if [ "$(getconf LONG_BIT)" = 32 ] && [ ! -d "$venv/lib/python$version/site-packages/gpiod" ]; then
  missing=$missing$build_tools
fi
[ -z "$missing" ] || fail "packages are missing; run \`sudo apt install$missing\`, and then this again"

python=$(ask 'print(os.path.realpath(sys._base_executable))')
case $python in
  /home/* | /root/* | /run/user/* | /tmp/* | /var/tmp/*) # HIDDEN in trust.py
    fail "the service cannot see $python; leave out PYTHON to use the system's, or $other" ;;
esac

mkdir -p "$(dirname "$venv")" "$(dirname "$link")"
work=$(mktemp -d "$venv.XXXXXX")
new=$work/new
trap '[ -e "$venv" ] || [ ! -e "$work/old" ] || mv -T "$work/old" "$venv"; rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

# Starting from a copy keeps plug-in drivers. What was installed for another Python is of no use to this one.
plugins=''
if [ -e "$venv" ]; then
  cp -a "$venv/." "$new"
  rm -f "$new"/bin/python "$new"/bin/python3*
  for library in "$new"/lib/python3*; do
    [ "$library" != "$new/lib/python$version" ] || continue
    plugins=$plugins$(grep -lsFx '[backlight.drivers]' "$library"/site-packages/*/entry_points.txt |
      sed 's|.*/site-packages/\([^-]*\).*| \1|' | tr -d '\n')
    rm -rf "$library"
  done
fi

# pip builds inside the folder that it is given, and would leave root's files in the clone.
mkdir "$work/source"
cp -RP pyproject.toml README.md LICENSE backlight boards cli drivers systemd udev "$work/source"

echo "Installing into $venv, with $python. On a Pi this can take some minutes."
hint=${build_tools:+" (if gpiod did not compile, run \`sudo apt install$build_tools\`)"}
{
  "$python" -I -m venv "$new" &&
    "$new/bin/python" -I -m pip install -q --disable-pip-version-check "$work/source" &&
    installed=$("$new/bin/python" -I -m backlight --version) &&
    board=$("$new/bin/python" -I -c 'import backlight.paths; print(backlight.paths.SYSTEM_BOARD)')
} || fail "nothing was changed; mend the error above$hint, and run this again"

grep -rlIF "$new" "$new/bin" "$new/pyvenv.cfg" | xargs -d '\n' sed -i "s|$new|$venv|g"
chmod -R a+rX "$new"
[ ! -e "$venv" ] || mv -T "$venv" "$work/old"
mv -T "$new" "$venv"
ln -sfT "$venv/bin/backlight" "$link"

echo "Installed $installed as $link."
[ -z "$plugins" ] || echo "Python has changed, so install these plug-ins again with $venv/bin/pip:$plugins"
if [ -e "$board" ] && [ -e /etc/systemd/system/backlight.service ]; then
  echo "Next, run \`sudo backlight apply\`, which restarts the service on this version."
elif [ -e "$board" ]; then
  echo "Next, run \`sudo backlight install\`, which starts the service on this version."
else
  echo "Next, run \`sudo backlight init\`, which writes the board file."
fi
