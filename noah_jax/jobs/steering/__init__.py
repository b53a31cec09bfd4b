"""Changes how strongly a column draws nodes together. Start at `dials.py`."""
