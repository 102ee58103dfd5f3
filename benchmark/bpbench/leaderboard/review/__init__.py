"""Run one method on every board, beside the entries that the boards hold."""
