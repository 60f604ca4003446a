"""Files to cut, print or solve a design from, for `symcell export` and `DesignResult.export`."""
