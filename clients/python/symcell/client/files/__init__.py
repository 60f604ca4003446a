"""Specs, target curves, stored designs and drawings as files. Nothing here needs a server."""
