"""Formats that are JSON documents."""
