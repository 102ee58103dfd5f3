"""The answers of a review, and its page, tables and paragraph."""
