"""``hh4b coverage``: whole analyses of pseudo-experiments, made from the user's own three-tag data.

Start at ``running``, which is the command, with ``docs/coverage.md`` at hand. It goes through:

    source, ratios    the events to draw from, and the known 4b/3b ratio with its distortions
    pseudodata        the events of one pseudo-experiment
    blind, experiment its analysis, and the fits to many draws of its SR
    bumps, visibility how large a non-closure the real data would show
    tasks, forecast   those last two as tasks for the workers, and the time that they will take
    tally, judgement  the figures over all the experiments, and the verdict
    results, page     coverage.json, and the report
"""
