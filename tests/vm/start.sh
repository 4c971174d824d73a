#!/bin/sh
# Runs the command, and sends the host its output and then its exit status.
export PATH=/opt/backlight/bin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin HOME=/root LANG=C.UTF-8
cd /src
{
    sh /vm/command </dev/null 2>&1
    printf '\0vm-exit %03d\0' $?
} | cat >"$(echo /dev/vport*)"
exec sleep 60  # the host ends the machine
