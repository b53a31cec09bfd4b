"""Results in words and tables, which the terminal and the page share. `page.html` is the page."""
