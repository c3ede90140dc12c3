"""A method of your own: boosted reweighting with hep_ml, as in CMS's Run 2 search (arXiv:2202.09617).

plugins: {methods: {trees: boosted_reweighting.py:trees}}
"""

from hep_ml.reweight import GBReweighter
from reweighting_inputs import learning_sets, weights


def trees(problem, size=60, depth=3, leaf=300, rate=0.1, sideband=False):
    (three_tag, three_tag_weight), (four_tag, four_tag_weight) = learning_sets(problem, sideband)
    randomness = {"subsample": 0.5, "max_features": 0.5, "random_state": problem.seed % 2**32}
    leaf = min(leaf, len(three_tag) // 20)  # For a small sample.
    model = GBReweighter(size, rate, max_depth=depth, min_samples_leaf=leaf, gb_args=randomness)
    model.fit(three_tag, four_tag, three_tag_weight, four_tag_weight)
    return weights(problem, model.predict_weights)
