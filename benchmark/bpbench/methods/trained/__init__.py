"""A method that was fitted on all of a dataset: how it is made, saved, loaded and applied to a new signal."""
