"""``report.html``. Start at `page.py`."""
