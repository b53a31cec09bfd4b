"""The eight generators that the paper compares NoAH with. Each is whole in one module."""
