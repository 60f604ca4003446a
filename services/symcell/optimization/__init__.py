"""Design runs: objectives, the Adam loop, verification, sweeps and their store."""
