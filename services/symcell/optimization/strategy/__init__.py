"""Where a search starts, which starts go on, when they are verified, and the best so far."""
