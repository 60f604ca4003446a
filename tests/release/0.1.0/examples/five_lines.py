"""A whole design. In a notebook, end a cell with `result` to draw it."""

from symcell.client import design

spec = {"group": "p1", "tiles": 2, "objective": {"kind": "poisson", "target": 0.25}}
result = design(spec)
result.save("my-design")
print(result)
