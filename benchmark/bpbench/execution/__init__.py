"""Where work runs and is kept: workers, the cache, and the hashes of code."""
