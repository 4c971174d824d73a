// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Ties the rig's display to a DRM panel, as a Touch Display's driver does. The kernel's own drm_panel code
 * then switches its backlight.
 */
#include <drm/drm_panel.h>
#include <linux/backlight.h>
#include <linux/module.h>

static struct drm_panel panel;
static const struct drm_panel_funcs funcs;

/* output=0 and output=1 are what a compositor's blanking, start or mode change does. */
static int set_output(const char *text, const struct kernel_param *unused)
{
	return text[0] == '0' ? drm_panel_disable(&panel) : drm_panel_enable(&panel);
}
module_param_call(output, set_output, NULL, NULL, 0200);

static int __init tie(void)
{
	struct backlight_device *backlight = backlight_device_get_by_name("10-0045");

	if (!backlight)
		return -ENODEV;
	drm_panel_init(&panel, &backlight->dev, &funcs, 16);
	panel.backlight = backlight;
	panel.enabled = true;
	return 0;
}

static void __exit untie(void)
{
	put_device(&panel.backlight->dev);
}
module_init(tie);
module_exit(untie);
MODULE_DESCRIPTION("Stand-in for a DSI panel");
MODULE_LICENSE("Dual MIT/GPL");
