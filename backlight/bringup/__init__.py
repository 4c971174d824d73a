"""From a schematic to first light: what `backlight init` writes, and what `backlight check` looks at."""
