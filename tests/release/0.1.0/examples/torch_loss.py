"""Lower Poisson's ratio with PyTorch's autograd and its Adam."""

import torch

from symcell.client import RemoteMap, connect
from symcell.client.torch import as_torch

spec = {"group": "p1", "tiles": 2, "mesh": {"element_size": 0.8}}

with connect() as client:
    shape = RemoteMap(client, spec)
    move, solve = as_torch(shape), as_torch(shape.solver(strain=[0.05]))
    theta = torch.tensor(shape.theta, requires_grad=True)
    adam, losses = torch.optim.Adam([theta], lr=0.0005), []
    for step in range(4):
        adam.zero_grad()
        mapped = move(theta)
        loss = solve(mapped.points).poisson[-1] + mapped.feature_penalty
        loss.backward()
        adam.step()
        losses.append(loss.item())
        print(f"step {step}: loss {losses[-1]:.5f}")
