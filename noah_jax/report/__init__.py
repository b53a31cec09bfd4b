"""Results in words and tables, which the terminal and the page share. `html` is the page."""
