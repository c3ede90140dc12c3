"""The FvT network (arXiv:2208.02807, appendix B): jets → six dijets → three quadjets → one event."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from hh4b_coffea.background.networks.four_jets.dijets import DIJET_INPUTS, QUADJET_INPUTS


class _Layer(nn.Module):
    """One linear map for each member, on (members, features, objects × events)."""

    def __init__(self, members: int, inputs: int, outputs: int, generator: torch.Generator, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(members, outputs, inputs, generator=generator) * gain / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(members, outputs, 1))

    def forward(self, x: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, self.weight, x.expand(len(self.weight), -1, -1))


class PaperNetwork(nn.Module):
    """Several independent networks, evaluated as one: at this size the time goes to overhead, not arithmetic."""

    def __init__(self, members: int, width: int, seed: int = 0) -> None:
        super().__init__()
        generator = torch.Generator().manual_seed(seed)
        self.dijet = _Layer(members, DIJET_INPUTS, width, generator)
        self.dijet_residual = _Layer(members, width, width, generator)
        self.quadjet = _Layer(members, 2 * width + QUADJET_INPUTS, width, generator)
        self.quadjet_residual = _Layer(members, width, width, generator)
        self.score = _Layer(members, width, 1, generator, gain=0.3)
        self.event_residual = _Layer(members, width, width, generator)
        self.output = _Layer(members, width, 1, generator, gain=0.1)

    def forward(self, inputs: Tensor) -> Tensor:
        """From rows of ``network_inputs`` to logits, (members, events)."""
        events = len(inputs)
        members = len(self.output.weight)
        dijet_inputs, quadjet_inputs = inputs.T.contiguous().split([6 * DIJET_INPUTS, 3 * QUADJET_INPUTS])
        dijets = silu(self.dijet(dijet_inputs.view(1, DIJET_INPUTS, -1)))
        dijets = dijets + silu(self.dijet_residual(dijets))
        # A quadjet sees half the sum and half the |difference| of its two dijets, so their order does not matter.
        first, second = dijets.chunk(2, dim=2)
        extra = quadjet_inputs.view(1, QUADJET_INPUTS, -1).expand(members, -1, -1)
        half_sum = torch.lerp(first, second, 0.5)
        half_difference = (first - half_sum).abs()
        quadjets = silu(self.quadjet(torch.cat([half_sum, half_difference, extra], dim=1)))
        quadjets = quadjets + silu(self.quadjet_residual(quadjets))
        # The event is a mean of its three quadjets, weighted by how much each seems to matter.
        scores = self.score(quadjets).view(members, 1, 3, events).softmax(dim=2)
        event = (quadjets.view(members, -1, 3, events) * scores).sum(dim=2)
        event = event + silu(self.event_residual(event))
        return self.output(event).squeeze(1)
