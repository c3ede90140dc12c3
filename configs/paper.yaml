# The settings of arXiv:2208.02807, for samples in its hh4bsim layout. It runs on the four-parton toy files of
# `hh4b demo --inputs-only`. For your own samples, replace the paths and the truth's scale.
samples:
  three_tag: {files: [../demo/inputs/three_tag.root]}
  four_tag: {files: [../demo/inputs/four_tag.root]}
  signal: {files: [../demo/inputs/signal.root]}
  truth: {files: [../demo/inputs/truth.root], scale: 0.333333}   # It has three times the luminosity of four_tag.
transport: {radius: 0.4, batches: 16, reweight: false}
knn: {radius: 2.75, k: 10, debias: false}
network: {width: 6, epochs: 10, members: 1, batch_size: 512, learning_rate: 0.01, architecture: paper}
# The paper has no uncertainties. It also trains SvB on the 4b SR, which needs blind: false and
# svb: {background: four_tag}.
uncertainty: {replicas: 0, extrapolation: false}
