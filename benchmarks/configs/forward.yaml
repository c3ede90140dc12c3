# The search for ggF and VBF on the showered sample with forward jets. The cross-sections are those of this simulation.
luminosity: 30
samples:
  data: {files: ../../../shared/data/forward/data.root}
  ttbar: {files: ../../../shared/data/forward/ttbar.root, cross_section: 380000}
  signal: {files: ../../../shared/data/forward/ggf_kl1.root, cross_section: 10.53, kappa_lambda: 1}
  truth: {files: ../../../shared/data/forward/truth.root, scale: 0.2}
signals:
  kl0: {files: ../../../shared/data/forward/ggf_kl0.root, cross_section: 25.302, kappa_lambda: 0}
  kl2p45: {files: ../../../shared/data/forward/ggf_kl2p45.root, cross_section: 6.7507, kappa_lambda: 2.45}
  kl5: {files: ../../../shared/data/forward/ggf_kl5.root, cross_section: 50.7528, kappa_lambda: 5}
  vbf_1_1_1: {files: ../../../shared/data/forward/vbf_1_1_1.root, cross_section: 0.58511, production: vbf}
  vbf_1_1_0: {files: ../../../shared/data/forward/vbf_1_1_0.root, cross_section: 1.52109, production: vbf, kappa_lambda: 0}
  vbf_1_1_2: {files: ../../../shared/data/forward/vbf_1_1_2.root, cross_section: 0.48326, production: vbf, kappa_lambda: 2}
  vbf_1_0_1: {files: ../../../shared/data/forward/vbf_1_0_1.root, cross_section: 8.89507, production: vbf, kappa_2v: 0}
  vbf_1_2_1: {files: ../../../shared/data/forward/vbf_1_2_1.root, cross_section: 4.66104, production: vbf, kappa_2v: 2}
  vbf_0p5_1_1: {files: ../../../shared/data/forward/vbf_0p5_1_1.root, cross_section: 3.52749, production: vbf, kappa_v: 0.5}
  vbf_1p5_1_1: {files: ../../../shared/data/forward/vbf_1p5_1_1.root, cross_section: 21.75634, production: vbf, kappa_v: 1.5}
input:
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6, loose: 0.3}
selection:
  vbf: true
style: {status: Simulation, energy: 13}
