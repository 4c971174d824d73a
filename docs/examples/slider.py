"""A Tk slider for the first backlight. With the daemon running, it also follows changes made elsewhere.

With --rig it needs no daemon and no hardware.
"""

import sys
import tkinter as tk
from contextlib import suppress

import backlight
from backlight.testing import Rig


def main():
    with Rig("aw9962e").open() if "--rig" in sys.argv else backlight.open(timeout=2) as panel:
        root, status = tk.Tk(), panel.status()
        root.title(f"Backlight {panel.name}")
        shown = tk.DoubleVar(value=status.level)
        dragging = False

        def moved(value):
            try:
                if dragging:  # Tk also calls this when the slider follows the daemon
                    panel.set(float(value), fade=0.1, wait=False)
            except backlight.BacklightError as error:
                root.title(str(error))

        def grab(event):
            nonlocal dragging
            dragging = True

        def let_go(event):
            nonlocal dragging
            moved(shown.get())
            dragging = False

        def changed(file, mask):
            level = next(changes).level  # the descriptor is readable, so this does not wait
            if not dragging:
                shown.set(level)

        lowest = max(status.min_level, 1)  # a dark panel would hide the slider
        slider = tk.Scale(root, from_=lowest, to=status.max_level, variable=shown, command=moved)
        slider.configure(orient="horizontal", length=400, width=40, sliderlength=40)
        slider.bind("<ButtonPress>", grab)
        slider.bind("<ButtonRelease>", let_go)
        slider.pack()
        with suppress(backlight.BacklightError):  # there is no daemon
            changes = panel.watch()
            root.tk.createfilehandler(changes, tk.READABLE, changed)
        root.mainloop()


if __name__ == "__main__":
    main()
