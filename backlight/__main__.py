"""`python -m backlight` is the `backlight` command."""

import sys

from backlight.launcher import main

sys.exit(main())
