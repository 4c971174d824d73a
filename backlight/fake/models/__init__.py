"""One model for each chip. They share no constant with the drivers, so that a mistake shows."""
