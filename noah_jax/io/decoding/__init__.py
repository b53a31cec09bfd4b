"""Gets text, rows and JSON out of bytes, whatever program saved them. Start at `file.py`."""
