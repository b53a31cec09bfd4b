"""Layouts of several files in one folder."""
