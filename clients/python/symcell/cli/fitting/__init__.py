"""Material constants from a test curve."""
