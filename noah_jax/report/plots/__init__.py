"""The plots, as Matplotlib figures."""
