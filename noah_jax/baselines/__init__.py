"""The eight generators that the paper compares NoAH with."""
