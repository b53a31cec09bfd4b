"""Changes how strongly a column draws nodes together. Read `dials.py`, and then `steer.py`."""
