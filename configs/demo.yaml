# The settings of the demo, for the toy ntuples that `make demo` leaves in demo/inputs.
samples:
  three_tag: {files: [../demo/inputs/three_tag.root]}
  four_tag: {files: [../demo/inputs/four_tag.root]}
  signal: {files: [../demo/inputs/signal.root]}
  truth: {files: [../demo/inputs/truth.root], scale: 0.333333}
uncertainty: {replicas: 8}
label: Toy
