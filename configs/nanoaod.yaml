# CMS NanoAOD, split into three-tag and four-tag events by counting b-tags. It runs on the toy files of
# `hh4b demo --inputs-only`. Every value here is an example: replace the luminosity and the paths, and take the tagger,
# its working point, the triggers, the flags and the golden JSON from your own analysis.
luminosity: 59.8                        # fb⁻¹
samples:
  data: {files: ["../demo/inputs/nanoaod/data/**/*.root"]}    # or a coffea fileset: {fileset: fileset.json}
  signal: {files: ["../demo/inputs/nanoaod/signal/*.root"], cross_section: 10.53}   # fb
input:
  format: nanoaod
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6}
  jet_id: {branch: Jet_jetId, minimum: 2}   # NanoAOD v15 has no Jet_jetId
filters:
  triggers: [HLT_PFHT330PT30_QuadPFJet_75_60_45_40_TriplePFBTagDeepCSV_4p5]
  flags: [Flag_goodVertices]
  golden_json: ../demo/inputs/nanoaod/golden.json
histograms:
  vertices: {branch: PV_npvsGood, bins: 20, range: [0, 60], label: Good primary vertices}
label: CMS private work
