"""Files, in and out.

`read.py` is the way in. A `File` gets rows of cells out of text, Parquet or a workbook, in Arrow batches. `formats`
finds the hyperedges in them, `columns` turns the cells of the node table into typed columns, and `assemble.py` joins
the two. `parts.py` reads a folder of such files, and `writing` is the way out.
"""
