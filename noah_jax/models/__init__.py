"""One interface, one table of names, and one folder for each model."""
