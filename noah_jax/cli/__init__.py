"""The ``noah`` command, on absl flags. It computes nothing itself."""
