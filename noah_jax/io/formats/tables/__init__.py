"""Formats with rows and columns, which may come from CSV, xlsx or Parquet."""
