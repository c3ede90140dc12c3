# ggF and VBF, with every coupling. It runs on the toy files of `hh4b demo --inputs-only`.
luminosity: 59.8
samples:                                # cross-sections in fb
  data: ../demo/inputs/forward/data.root
  ttbar: {files: ../demo/inputs/forward/ttbar.root, cross_section: 380000}
  signal: {files: ../demo/inputs/forward/ggf_kl1.root, cross_section: 10.53, kappa_lambda: 1}
signals:                                # production is ggf, and each coupling 1, unless given
  kl0: {files: ../demo/inputs/forward/ggf_kl0.root, cross_section: 20.873, kappa_lambda: 0}
  kl5: {files: ../demo/inputs/forward/ggf_kl5.root, cross_section: 22.2, kappa_lambda: 5}
  vbf_1_1_1: {files: ../demo/inputs/forward/vbf_1_1_1.root, cross_section: 0.58511, production: vbf}
  vbf_1_1_0: {files: ../demo/inputs/forward/vbf_1_1_0.root, cross_section: 1.5621, production: vbf, kappa_lambda: 0}
  vbf_1_1_2: {files: ../demo/inputs/forward/vbf_1_1_2.root, cross_section: 0.48274, production: vbf, kappa_lambda: 2}
  vbf_1_0_1: {files: ../demo/inputs/forward/vbf_1_0_1.root, cross_section: 9.1716, production: vbf, kappa_2v: 0}
  vbf_1_2_1: {files: ../demo/inputs/forward/vbf_1_2_1.root, cross_section: 4.825, production: vbf, kappa_2v: 2}
  vbf_0p5_1_1: {files: ../demo/inputs/forward/vbf_0p5_1_1.root, cross_section: 3.6639, production: vbf, kappa_v: 0.5}
  vbf_1p5_1_1: {files: ../demo/inputs/forward/vbf_1p5_1_1.root, cross_section: 22.421, production: vbf, kappa_v: 1.5}
input:
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
selection:
  vbf: true
systematics:
  luminosity: {rate: 1.025}
  jes: {jet_pt: {up: Jet_pt_jesUp, down: Jet_pt_jesDown}}
style: {status: Toy simulation, energy: 13}
