"""One module for each way in which a column attracts. `tables.py` has the paper's."""
