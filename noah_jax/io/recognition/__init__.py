"""The signs by which formats know their files, and the advice that a user gets where a file is unclear."""
