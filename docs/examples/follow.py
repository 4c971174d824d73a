"""An asyncio program that fades the first backlight to 70, and prints every change until it is switched off.

It follows the daemon. With --rig it needs no daemon and no hardware, and makes a few changes of its own.
"""

import asyncio
import sys

import backlight
from backlight.testing import Rig


async def follow(panel):
    panel.set(70, fade=0.3, wait=False)
    with panel.watch() as changes:
        async for status in changes:
            print(f"{status.name}: {status.level:g}, set by {status.source}", flush=True)
            if not status.power:
                break


async def play(panel):
    await asyncio.sleep(0.1)
    panel.set(20)
    panel.off()


async def main():
    if "--rig" in sys.argv:
        with Rig("aw9962e").open() as panel:
            await asyncio.gather(follow(panel), play(panel))
    else:
        with backlight.open(timeout=2) as panel:
            await follow(panel)


if __name__ == "__main__":
    asyncio.run(main())
