"""Methods at work: their features, windows, fits and predictions."""
