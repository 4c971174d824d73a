# The script must suit the installed click, so the command prints it.
backlight completion fish | source
