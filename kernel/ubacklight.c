// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Backlight devices that are served from user space, as uleds does for LEDs.
 * ubacklight.h describes the interface.
 */
#include <linux/backlight.h>
#include <linux/ctype.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/slab.h>

#include "ubacklight.h"

/* A writer holds ops_lock while it waits, and the console takes that lock. */
#define UBL_WAIT_MS 250

struct ubl {
	struct mutex server_lock;	/* for bd and identity */
	struct backlight_device *bd;
	struct ubacklight_identity identity;
	int power;			/* props.power as last seen, under ops_lock */
	spinlock_t lock;		/* for request and failed */
	struct ubacklight_request request;
	bool failed;
	wait_queue_head_t asked, answered;
	struct work_struct publish;
};

/* On no bus, so udev finds no ID_PATH and does not start systemd-backlight. */
static struct device *ubl_parent;

static int ubl_update_status(struct backlight_device *bd)
{
	struct ubl *ubl = bl_get_data(bd);
	struct ubacklight_request *request = &ubl->request;
	int old_power = ubl->power;
	bool server_is_late;

	spin_lock(&ubl->lock);
	server_is_late = request->written;
	request->serial++;
	/* The core passes on a write to bl_power only if it is a change. */
	if (bd->props.power != old_power) {
		request->written |= UBACKLIGHT_BL_POWER;
		request->levels.bl_power = bd->props.power;
	} else {
		request->written |= UBACKLIGHT_BRIGHTNESS;
		request->levels.brightness = bd->props.brightness;
		request->levels.actual_brightness = bd->props.brightness;
	}
	spin_unlock(&ubl->lock);
	ubl->power = bd->props.power;
	wake_up_interruptible(&ubl->asked);

	/* Without an answer the write succeeds, and stands until there is one. */
	if (server_is_late ||
	    wait_event_interruptible_timeout(ubl->answered, !READ_ONCE(request->written),
					     msecs_to_jiffies(UBL_WAIT_MS)) <= 0)
		return 0;

	guard(spinlock)(&ubl->lock);
	if (!ubl->failed)
		return 0;
	/* After an error the core puts the power back, but not the brightness. */
	ubl->power = old_power;
	bd->props.brightness = request->levels.brightness;
	return -EIO;
}

static int ubl_get_brightness(struct backlight_device *bd)
{
	struct ubl *ubl = bl_get_data(bd);

	return READ_ONCE(ubl->request.levels.actual_brightness);
}

/* Decline the console's blanking. It would look like a write, and may not wait. */
#ifdef HAVE_CONTROLS_DEVICE
static bool ubl_no_display(struct backlight_device *bd, struct device *display)
#else
static int ubl_no_display(struct backlight_device *bd, struct fb_info *display)
#endif
{
	return false;
}

static const struct backlight_ops ubl_ops = {
	.update_status = ubl_update_status,
	.get_brightness = ubl_get_brightness,
#ifdef HAVE_CONTROLS_DEVICE
	.controls_device = ubl_no_display,
#else
	.check_fb = ubl_no_display,
#endif
};

/* backlight_force_update() would overwrite brightness with actual_brightness. */
static void ubl_publish_and_unlock(struct ubl *ubl)
{
	struct backlight_device *bd = ubl->bd;
	char *env[2] = { "SOURCE=ubacklight", NULL };

	spin_lock(&ubl->lock);
	bd->props.brightness = ubl->request.levels.brightness;
	bd->props.power = ubl->request.levels.bl_power;
	spin_unlock(&ubl->lock);
	ubl->power = bd->props.power;
	mutex_unlock(&bd->ops_lock);
	kobject_uevent_env(&bd->dev.kobj, KOBJ_CHANGE, env);
	sysfs_notify(&bd->dev.kobj, NULL, "actual_brightness");
}

static void ubl_publish_later(struct work_struct *work)
{
	struct ubl *ubl = container_of(work, struct ubl, publish);

	mutex_lock(&ubl->bd->ops_lock);
	ubl_publish_and_unlock(ubl);
}

static bool ubl_levels_fit(const struct ubacklight_levels *levels, u32 max)
{
	return levels->brightness <= max && levels->actual_brightness <= max;
}

static int ubl_report(struct ubl *ubl, const struct ubacklight_report *report)
{
	struct ubacklight_request *request = &ubl->request;
	bool changed;

	if (!ubl->bd)
		return -ENODEV;
	if (report->failed > 1 || !ubl_levels_fit(&report->levels, ubl->identity.max_brightness))
		return -EINVAL;

	scoped_guard(spinlock, &ubl->lock) {
		if (report->serial != request->serial)
			return 0;
		if (request->written)
			ubl->failed = report->failed;
		changed = memcmp(&request->levels, &report->levels, sizeof(report->levels));
		request->levels = report->levels;
		WRITE_ONCE(request->written, 0);
	}
	wake_up_interruptible(&ubl->answered);

	/* The lock's holder may be waiting for the server, which must not wait for it. */
	if (changed && mutex_trylock(&ubl->bd->ops_lock))
		ubl_publish_and_unlock(ubl);
	else if (changed)
		schedule_work(&ubl->publish);
	return 0;
}

static void ubl_unregister(struct ubl *ubl)
{
	cancel_work_sync(&ubl->publish);
	backlight_device_unregister(ubl->bd);
	ubl->bd = NULL;
}

static int ubl_register(struct ubl *ubl, const struct ubacklight_setup *setup)
{
	struct backlight_device *bd = backlight_device_get_by_name(setup->identity.name);
	struct backlight_properties props = {
		.type = BACKLIGHT_RAW,
		.max_brightness = setup->identity.max_brightness,
		.scale = setup->identity.scale,
		.brightness = setup->levels.brightness,
		.power = setup->levels.bl_power,
	};

	if (bd) {	/* sysfs would refuse too, but with a stack trace */
		put_device(&bd->dev);
		return -EEXIST;
	}
#ifdef BL_DISPLAY_NAME_LEN
	strscpy(props.display_name, setup->identity.display_name, sizeof(props.display_name));
#endif
	ubl->identity = setup->identity;
	ubl->power = props.power;
	scoped_guard(spinlock, &ubl->lock)
		ubl->request = (struct ubacklight_request){ .levels = setup->levels };
	bd = backlight_device_register(setup->identity.name, ubl_parent, ubl, &ubl_ops, &props);
	if (IS_ERR(bd))
		return PTR_ERR(bd);
	ubl->bd = bd;
	return 0;
}

/* udev's rules put the name on command lines, so it has only plain characters. */
static bool ubl_is_name(const char *name, size_t size)
{
	size_t length = 0;

	while (length < size && name[length] && isascii(name[length]) &&
	       (isalnum(name[length]) || (length && strchr("_.@:,-", name[length]))))
		length++;
	return length && length < size && !name[length];
}

static int ubl_setup(struct ubl *ubl, const struct ubacklight_setup *setup)
{
	const struct ubacklight_identity *id = &setup->identity;
	char gid[32], mode[32], *env[] = { "SOURCE=ubacklight", gid, mode, NULL };
	int error;

	if (!ubl_is_name(id->name, sizeof(id->name)) ||
	    !memchr(id->display_name, 0, sizeof(id->display_name)) ||
	    !id->max_brightness || id->max_brightness > INT_MAX ||
	    id->scale > BACKLIGHT_SCALE_NON_LINEAR || setup->mode & ~0666 ||
	    !ubl_levels_fit(&setup->levels, id->max_brightness))
		return -EINVAL;

	if (!ubl->bd || memcmp(id, &ubl->identity, sizeof(*id))) {
		ubl_unregister(ubl);
		error = ubl_register(ubl, setup);
		if (error)
			return error;
	}
	snprintf(gid, sizeof(gid), "WRITERS_GID=%u", setup->gid);
	snprintf(mode, sizeof(mode), "WRITERS_MODE=%o", setup->mode);
	kobject_uevent_env(&ubl->bd->dev.kobj, KOBJ_CHANGE, env);
	return 0;
}

static ssize_t ubl_write(struct file *file, const char __user *from, size_t size, loff_t *pos)
{
	struct ubl *ubl = file->private_data;
	union {
		struct ubacklight_setup setup;
		struct ubacklight_report report;
	} record;

	if (size != sizeof(record.setup) && size != sizeof(record.report))
		return -EINVAL;
	if (copy_from_user(&record, from, size))
		return -EFAULT;

	guard(mutex)(&ubl->server_lock);
	if (size == sizeof(record.setup))
		return ubl_setup(ubl, &record.setup) ?: (ssize_t)size;
	return ubl_report(ubl, &record.report) ?: (ssize_t)size;
}

static ssize_t ubl_read(struct file *file, char __user *to, size_t size, loff_t *pos)
{
	struct ubl *ubl = file->private_data;
	struct ubacklight_request request;

	if (size < sizeof(request))
		return -EINVAL;
	spin_lock(&ubl->lock);
	request = ubl->request;
	spin_unlock(&ubl->lock);
	if (copy_to_user(to, &request, sizeof(request)))
		return -EFAULT;
	return sizeof(request);
}

static __poll_t ubl_poll(struct file *file, poll_table *table)
{
	struct ubl *ubl = file->private_data;

	poll_wait(file, &ubl->asked, table);
	return READ_ONCE(ubl->request.written) ? EPOLLIN | EPOLLRDNORM : 0;
}

static int ubl_open(struct inode *inode, struct file *file)
{
	struct ubl *ubl = kzalloc(sizeof(*ubl), GFP_KERNEL);

	if (!ubl)
		return -ENOMEM;
	mutex_init(&ubl->server_lock);
	spin_lock_init(&ubl->lock);
	init_waitqueue_head(&ubl->asked);
	init_waitqueue_head(&ubl->answered);
	INIT_WORK(&ubl->publish, ubl_publish_later);
	file->private_data = ubl;
	return stream_open(inode, file);
}

static int ubl_release(struct inode *inode, struct file *file)
{
	ubl_unregister(file->private_data);
	kfree(file->private_data);
	return 0;
}

static const struct file_operations ubl_fops = {
	.owner = THIS_MODULE,
	.open = ubl_open,
	.release = ubl_release,
	.read = ubl_read,
	.write = ubl_write,
	.poll = ubl_poll,
};

static struct miscdevice ubl_node = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = KBUILD_MODNAME,
	.fops = &ubl_fops,
};

static int __init ubl_init(void)
{
	int error;

	ubl_parent = root_device_register(KBUILD_MODNAME);
	if (IS_ERR(ubl_parent))
		return PTR_ERR(ubl_parent);
	error = misc_register(&ubl_node);
	if (error)
		root_device_unregister(ubl_parent);
	return error;
}
module_init(ubl_init);

static void __exit ubl_exit(void)
{
	misc_deregister(&ubl_node);
	root_device_unregister(ubl_parent);
}
module_exit(ubl_exit);

MODULE_DESCRIPTION("Backlight devices that are served from user space");
MODULE_LICENSE("Dual MIT/GPL");
