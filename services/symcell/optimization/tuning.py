"""The constants that steer the search."""

CURVE_MODES, MOST_STRAINS_APART, HOPELESS_STRESS = 3, 16, 1.3
