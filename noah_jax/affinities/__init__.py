"""One module for each way in which a column attracts."""
