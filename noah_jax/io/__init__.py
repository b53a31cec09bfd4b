"""Files, in and out.

`read.py` is the way in. `decoding` gets text and rows out of bytes, `recognition` and `formats` find the hyperedges in
them, `columns` turns cells into typed columns, and `assemble.py` joins the two. `writing` is the way out.
`streaming` reads a long file in batches, and `parts` reads and writes a folder of such files.
"""
