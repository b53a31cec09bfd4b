"""Degree matching, NoAH-plus's default way to generate. `reference.match_degrees` says plainly what it does."""
