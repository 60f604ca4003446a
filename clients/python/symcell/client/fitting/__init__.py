"""Material constants from test curves."""
