"""Text formats whose lines differ in length."""
