"""Stress-strain curves from the file of a testing machine, a spreadsheet or a published table."""

from symcell.client.files.curve.reader import Curve, read_curve, read_test

__all__ = ["Curve", "read_curve", "read_test"]
