#!/bin/busybox sh
# The guest's first process. It lays a throw-away layer over the host's root, then runs /vm/command there.
set -e
/bin/busybox mkdir -p /proc /host /layer /new
/bin/busybox mount -t proc proc /proc
. /vm/settings
for module in $BOOT_MODULES; do insmod "$module"; done

mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
mount -t tmpfs -o mode=755 layer /layer
mkdir /layer/upper /layer/work
mount -t overlay -o lowerdir=/host,upperdir=/layer/upper,workdir=/layer/work overlay /new
cd /new
for path in opt/backlight src vm lib/modules; do
    mkdir -p $path
    mount -o bind /$path $path
done
mount -t proc proc proc
mount -t sysfs sysfs sys
mount -t debugfs debugfs sys/kernel/debug
mount -t devtmpfs dev dev
mkdir dev/pts dev/shm
mount -t devpts -o gid=5,mode=620 devpts dev/pts
for path in dev/shm tmp var/tmp; do mount -t tmpfs tmpfs $path; done
for path in run home root usr/local/bin; do mount -t tmpfs -o mode=755 tmpfs $path; done
ln -s /proc/self/fd dev/fd
ln -s fd/0 dev/stdin
ln -s fd/1 dev/stdout
ln -s fd/2 dev/stderr
ln -s /opt/backlight/bin/backlight usr/local/bin/
chmod 666 dev/fuse
ip link set lo up
hostname rig

# Forget what is particular to the host.
rm -rf .dockerenv etc/backlight var/lib/backlight etc/shadow etc/gshadow etc/fstab etc/hostname etc/hosts \
    etc/machine-id etc/systemd/system etc/udev/rules.d etc/modprobe.d etc/modules-load.d
mkdir etc/systemd/system etc/udev/rules.d etc/modprobe.d etc/modules-load.d
echo blacklist ubacklight >etc/modprobe.d/optional.conf  # only a test that asks for it has the module
echo 127.0.0.1 localhost rig >etc/hosts
tr -d - </proc/sys/kernel/random/uuid >etc/machine-id
system_accounts='($3 < 1000 || $3 == 65534) && $1 !~ /^(backlight|gpio|i2c|video)$/'
awk -F: "$system_accounts" /host/etc/passwd >etc/passwd
awk -F: "$system_accounts" /host/etc/group >etc/group
printf '%s\n' video:x:44:pi,viewer gpio:x:1100:pi i2c:x:1101:pi >>etc/group
id=1000
for user in pi viewer guest; do
    echo "$user:x:$id:$id::/home/$user:/bin/bash" >>etc/passwd
    echo "$user:x:$id:" >>etc/group
    mkdir home/$user
    chown $id:$id home/$user
    id=$((id + 1))
done

first=/vm/start
if [ "$SYSTEMD" ]; then
    first=/lib/systemd/systemd
    mkdir vm/waybar
    mount -o bind "/host$WAYBAR" vm/waybar
    # Nothing else starts by itself, but any unit can still be started.
    for link in lib/systemd/system/*.target.wants/*; do
        case ${link##*/} in
        dbus.socket | systemd-journald.s* | systemd-journald-dev-log.socket | systemd-udevd*) ;;
        *) unwanted="$unwanted $link" ;;
        esac
    done
    rm -rf $unwanted lib/systemd/system-generators etc/systemd/system-generators
    mkdir etc/systemd/system/multi-user.target.wants
    cp vm/vm-command.service etc/systemd/system/
    ln -s ../vm-command.service etc/systemd/system/multi-user.target.wants/
fi
# switch_root would delete the directories that were bound above.
mount -o move . /
exec chroot . $first
