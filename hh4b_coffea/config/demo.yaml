# The demo, on toy events. `hh4b demo` writes the ntuples, in demo/inputs unless given another --out.
samples:
  three_tag: {files: [inputs/three_tag.root]}
  four_tag: {files: [inputs/four_tag.root]}
  signal: {files: [inputs/signal.root]}
  truth: {files: [inputs/truth.root], scale: 0.333333}
uncertainty: {replicas: 8}
label: Toy
