# CMS NanoAOD, split into three-tag and four-tag events by counting b-tags. Every value here is an example:
# take the tagger, its working point, the triggers and the flags from your own analysis.
samples:
  data: {files: ["data/**/*.root"]}       # or a coffea fileset: {fileset: fileset.json}
  signal: {files: ["signal/*.root"], scale: 1.0e-3}
input:
  format: nanoaod
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6}
  jet_id: {branch: Jet_jetId, minimum: 2}   # NanoAOD v15 has no Jet_jetId
filters:
  triggers: [HLT_PFHT330PT30_QuadPFJet_75_60_45_40_TriplePFBTagDeepCSV_4p5]
  flags: [Flag_goodVertices]
  golden_json: golden.json
histograms:
  vertices: {branch: PV_npvsGood, bins: 20, range: [0, 60], label: Good primary vertices}
label: CMS private work
