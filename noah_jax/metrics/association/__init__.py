"""What draws nodes together: a Poisson regression of who is whose partner on who is alike.

Read `regression.py` first. `likeness.py` says who is alike, `partners.py` sums over the pairs that meet, and
`pair_sums.py` and `groups.py` over all pairs. `errors.py` gives the standard error, and `columns.py` fits a table.
"""
