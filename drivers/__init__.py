"""One module per chip; each offers its driver class as DRIVER."""
