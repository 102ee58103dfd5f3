"""The static site and its exports."""
