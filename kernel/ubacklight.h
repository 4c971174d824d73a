/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The records of /dev/ubacklight. Each has one layout on every architecture,
 * and is told from the others by its size. The module and its server are
 * upgraded separately, so a record never changes.
 */
#ifndef UBACKLIGHT_H
#define UBACKLIGHT_H

#include <linux/types.h>

/* What the device's files of these names hold. */
struct ubacklight_levels {
	__u32 brightness;
	__u32 actual_brightness;
	__s32 bl_power;
};

struct ubacklight_identity {
	char name[128];		/* letters, digits and _.@:,- */
	char display_name[32];	/* only Raspberry Pi's kernels show it */
	__u32 max_brightness;
	__u32 scale;		/* enum backlight_scale */
};

/*
 * Writing this gives the descriptor a device, until its last copy is closed.
 * If it has a device of this identity, that stays, and keeps its levels.
 * A device of another identity is replaced.
 */
struct ubacklight_setup {
	struct ubacklight_identity identity;
	struct ubacklight_levels levels;
	__u32 gid, mode;	/* for udev, as WRITERS_GID and WRITERS_MODE */
};

#define UBACKLIGHT_BRIGHTNESS	1
#define UBACKLIGHT_BL_POWER	2

/*
 * Reading gives this, and neither blocks nor consumes it. The descriptor polls
 * as readable while "written" is not 0, so a server that dies loses no write.
 */
struct ubacklight_request {
	__u32 serial;		/* counts the writes to the device's files */
	__u32 written;		/* the files whose last write has no answer */
	struct ubacklight_levels levels;
};

/*
 * Writing this answers a request, or tells of a change that had another cause.
 * It is ignored unless it has the serial of the latest request.
 */
struct ubacklight_report {
	__u32 serial;
	__u32 failed;		/* 1 gives the waiting writer EIO */
	struct ubacklight_levels levels;
};

#endif
