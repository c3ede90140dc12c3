"""A method of your own: an ensemble of plain torch networks, as in ATLAS's Run 2 search (arXiv:2301.03212).

plugins: {methods: {networks: network_ensemble.py:networks}}
"""

import numpy as np
import torch
from reweighting_inputs import learning_sets, weights
from torch import nn


def _train(x, sign, weight, width, epochs, decay):
    """ATLAS's loss, Σ w exp(−sign × f / 2), is least where f is the log of the 4b/3b ratio."""
    network = nn.Sequential(
        nn.Linear(x.shape[1], width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 1)
    )
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=epochs * -(-len(x) // 1024))
    for _ in range(epochs):
        for batch in torch.randperm(len(x)).split(1024):
            optimiser.zero_grad()
            (weight[batch] * torch.exp(-sign[batch] * network(x[batch])[:, 0] / 2)).mean().backward()
            optimiser.step()
            schedule.step()
    return network


def networks(problem, members=5, width=32, epochs=10, decay=0.1, sideband=False):
    torch.manual_seed(problem.seed)
    (three_tag, three_tag_weight), (four_tag, four_tag_weight) = learning_sets(problem, sideband)
    mean, spread = three_tag.mean(axis=0), three_tag.std(axis=0) + 1e-3

    def standard(inputs):
        return torch.tensor((inputs - mean) / spread, dtype=torch.float32)

    x, sign = (
        standard(np.concatenate([three_tag, four_tag])),
        torch.tensor([-1.0] * len(three_tag) + [1.0] * len(four_tag)),
    )
    weight = torch.tensor(np.concatenate([one * len(x) / one.sum() for one in (three_tag_weight, four_tag_weight)]))
    ensemble = [_train(x, sign, weight.float(), width, epochs, decay) for _ in range(members)]

    @torch.no_grad()
    def transfer_factor(inputs):
        return np.mean([network(standard(inputs))[:, 0].exp().numpy() for network in ensemble], axis=0)

    return weights(problem, transfer_factor)
