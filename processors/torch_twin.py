"""The package's compiled network in plain torch, to copy and change.

plugins: {fvt: torch_twin.py:fvt, svb: torch_twin.py:svb}
"""

import torch
from torch import nn


def activation(z):
    """SiLU, with a ramp for its sigmoid."""
    return z * (0.2 * z + 0.5).clamp(0, 1)


class Level(nn.Module):
    """A layer and a residual layer, which every object of an event goes through alike."""

    def __init__(self, width):
        super().__init__()
        self.first, self.residual = nn.LazyLinear(width), nn.Linear(width, width)

    def forward(self, x):
        hidden = activation(self.first(x))
        return hidden + activation(self.residual(hidden))


class TwinNetwork(nn.Module):
    """Six dijets → three quadjets → the event."""

    def __init__(self, width, event_width):
        super().__init__()
        self.dijet, self.quadjet, self.event = Level(width), Level(width), Level(event_width)
        self.output = nn.Linear(event_width, 1)

    def forward(self, inputs):
        dijet_inputs = inputs[:, :78].unflatten(1, (13, 6)).mT  # (events, dijets, inputs)
        quadjet_inputs = inputs[:, 78:93].unflatten(1, (5, 3)).mT
        one, other = self.dijet(dijet_inputs).chunk(2, dim=1)  # Dijets k and k + 3 make quadjet k.
        quadjets = self.quadjet(torch.cat([(one + other) / 2, (one - other).abs() / 2, quadjet_inputs], dim=2))
        return self.output(self.event(torch.cat([quadjets.sum(dim=1) / 2, inputs[:, 93:]], dim=1)))


def fvt():
    return TwinNetwork(width=8, event_width=16)


def svb():
    return TwinNetwork(width=16, event_width=32)
