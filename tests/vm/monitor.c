// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * An HDMI monitor on the output HDMI-A-1, whose I2C bus 20 has an EDID at 0x50 and DDC/CI at 0x37.
 * It needs 40 ms to prepare a reply, 50 ms after a Set VCP and 200 ms after Save Settings.
 * A message that comes sooner, or is malformed, is acknowledged, counted and ignored.
 */
#include <drm/drm_connector.h>
#include <drm/drm_drv.h>
#include <drm/drm_mode_config.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/platform_device.h>

/* Knobs, writable under /sys/module/monitor/parameters. */
static int luminance = 75;	/* VCP 0x10 */
static int most = 100;		/* its maximum; a larger value is clamped */
static int power = 1;		/* VCP 0xD6; only stored: set asleep to make the monitor deaf */
static int writes;		/* well-formed, timely Set VCPs, the dropped ones included */
static int violations;		/* messages too early or malformed; dmesg says which */
static int asleep;		/* 1: nothing at 0x37 is acknowledged; the EDID still is */
static int drop;		/* acknowledge and ignore this many Set VCPs */
static int plugged = 1;		/* 0: nothing is acknowledged; write "detect" to the output's status */
static int reads;		/* Get VCPs */
static int strays;		/* writes to another address, or to a feature other than these two */
static unsigned long long set_ns;	/* the monotonic time of the last Set VCP */
module_param(plugged, int, 0644);
module_param(reads, int, 0644);
module_param(strays, int, 0644);
module_param(set_ns, ullong, 0444);
module_param(luminance, int, 0644);
module_param(most, int, 0644);
module_param(power, int, 0644);
module_param(writes, int, 0644);
module_param(violations, int, 0644);
module_param(asleep, int, 0644);
module_param(drop, int, 0644);

/* EDID 1.3: maker RIG, 1920x1080 at 60 Hz, a name, a serial number, range limits. */
static u8 pointer, edid[128] =
	"\x00\xff\xff\xff\xff\xff\xff\x00\x49\x27\x01\x00\x01\x00\x00\x00\x01\x22\x01\x03"
	"\x80\x35\x1e\x78\xee\xee\x91\xa3\x54\x4c\x99\x26\x0f\x50\x54\x20\x00\x00"
	"\x01\x01\x01\x01\x01\x01\x01\x01\x01\x01\x01\x01\x01\x01\x01\x01"
	"\x02\x3a\x80\x18\x71\x38\x2d\x40\x58\x2c\x45\x00\x13\x2b\x21\x00\x00\x1e"
	"\0\0\0\xfc\0" "Rig monitor\n " "\0\0\0\xff\0" "0001\n        "
	"\0\0\0\xfd\0" "\x38\x4c\x1e\x53\x11\x00\n      ";

static const u8 null_reply[] = { 0x6e, 0x80, 0xbe };
static u8 reply[11], pending;
static u64 busy_until;

static u8 checksum(u8 sum, const u8 *bytes, int count)
{
	while (count--)
		sum ^= *bytes++;
	return sum;
}

static bool violated(bool wrong, const char *what)
{
	if (wrong)
		pr_info("monitor: violation %d: %s\n", ++violations, what);
	return wrong;
}

static void get_vcp(u8 code)
{
	int top = code == 0x10 ? most : code == 0xd6 ? 5 : code == 0xdf ? 0xffff : 0;
	int now = code == 0x10 ? luminance : code == 0xd6 ? power : code == 0xdf ? 0x0201 : 0;
	bool unknown = code != 0x10 && !top;

	memcpy(reply, ((u8[]){ 0x6e, 0x88, 0x02, unknown, code, 0, top >> 8, top, now >> 8, now }), 10);
	reply[10] = checksum(0x50, reply, 10);
	pending = 1;
	reads++;
}

static void set_vcp(u8 code, int value)
{
	writes++;
	set_ns = ktime_get_ns();
	strays += code != 0x10 && code != 0xd6;
	if (drop > 0)
		drop--;
	else if (code == 0x10)
		luminance = min(value, most);
	else if (code == 0xd6 && value >= 1 && value <= 5)
		power = value;
}

static void request(const u8 *b, int len)
{
	pending = 0;
	if (violated(ktime_get_ns() < busy_until, "request too early") ||
	    violated(len < 4 || b[0] != 0x51 || b[1] != 0x80 + len - 3, "bad header") ||
	    violated(checksum(0x6e, b, len), "bad checksum") ||
	    violated((b[2] == 0x01 && len != 5) || (b[2] == 0x03 && len != 7), "bad length"))
		return;
	if (b[2] == 0x01)
		get_vcp(b[3]);
	else if (b[2] == 0x03)
		set_vcp(b[3], b[4] << 8 | b[5]);
	busy_until = ktime_get_ns() + (b[2] == 0x03 ? 50 : b[2] == 0x0c ? 200 : 40) * NSEC_PER_MSEC;
}

static void answer(u8 *b, int len)
{
	bool ready = !violated(ktime_get_ns() < busy_until, "read too early") && pending;

	memcpy_and_pad(b, len, ready ? reply : null_reply, ready ? sizeof(reply) : sizeof(null_reply), 0);
	pending &= !ready;
}

/* At 0x37 a transfer of one byte or none is a probe for presence, not a message. */
static int transfer(struct i2c_adapter *adapter, struct i2c_msg *msgs, int count)
{
	for (struct i2c_msg *m = msgs; m < msgs + count; m++)
		strays += m->addr != 0x37 && !(m->flags & I2C_M_RD);
	for (struct i2c_msg *m = msgs; m < msgs + count; m++)
		if (!plugged)
			return -EREMOTEIO;
		else if (m->addr != 0x50 && (m->addr != 0x37 || asleep))
			return -EREMOTEIO;
		else if (m->flags & I2C_M_RD && m->addr == 0x50)
			for (int i = 0; i < m->len; i++)
				m->buf[i] = edid[pointer++ % sizeof(edid)];
		else if (m->addr == 0x50)
			pointer = m->len ? m->buf[0] : pointer;
		else if (m->len > 1)
			m->flags & I2C_M_RD ? answer(m->buf, m->len) : request(m->buf, m->len);
	return count;
}

static u32 functionality(struct i2c_adapter *a) { return I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL; }
static const struct i2c_algorithm algorithm = { .master_xfer = transfer, .functionality = functionality };
static struct i2c_adapter bus20 = { .owner = THIS_MODULE, .algo = &algorithm, .nr = 20, .name = "fef04500.i2c" };

/* The output exists only for its files in /sys/class/drm: its status, and the link to its bus. */
static int detect(struct drm_connector *output, u32 width, u32 height)
{
	output->status = plugged ? connector_status_connected : connector_status_disconnected;
	return 0;
}

static const struct drm_connector_funcs output_funcs = { .fill_modes = detect, .destroy = drm_connector_cleanup };
static const struct drm_mode_config_funcs config_funcs;
static const struct drm_driver gpu_driver = { .driver_features = DRIVER_MODESET, .name = "monitor", .desc = "" };
static struct drm_connector output;
static struct platform_device *parent;
static struct drm_device *gpu;

/* A failure here fails the test that loads the module, and the guest is then thrown away. */
static int __init monitor_init(void)
{
	for (int i = 0; i < 127; i++)
		edid[127] -= edid[i];
	parent = platform_device_register_simple("fef04500.i2c", PLATFORM_DEVID_NONE, NULL, 0);
	if (IS_ERR(parent))
		return PTR_ERR(parent);
	bus20.dev.parent = &parent->dev;
	gpu = drm_dev_alloc(&gpu_driver, &parent->dev);
	if (IS_ERR(gpu) || i2c_add_numbered_adapter(&bus20) || drmm_mode_config_init(gpu) ||
	    drm_connector_init_with_ddc(gpu, &output, &output_funcs, DRM_MODE_CONNECTOR_HDMIA, &bus20))
		return -ENODEV;
	gpu->mode_config.funcs = &config_funcs;
	detect(&output, 0, 0);
	return drm_dev_register(gpu, 0);
}

static void __exit monitor_exit(void)
{
	drm_dev_unregister(gpu);
	drm_dev_put(gpu);
	i2c_del_adapter(&bus20);
	platform_device_unregister(parent);
}
module_init(monitor_init);
module_exit(monitor_exit);
MODULE_DESCRIPTION("Stand-in for a DDC/CI monitor");
MODULE_LICENSE("Dual MIT/GPL");
