# HH → 4b in CMS's open data of 2016, runs G and H. docs/open_data.md says how to make the lists of files.
# It has not run on the full data. It applies no scale factors, so its limit is an exercise, and no result.
# Each number in a file's name is that of a record at opendata.cern.ch.
luminosity: 16.39                       # fb⁻¹, record 1059
samples:                                # cross-sections in fb, with the decays to b quarks
  data: [open_data/30517.txt, open_data/30550.txt]
  ttbar:
    parts:
      hadronic: {files: open_data/67841.txt, cross_section: 377960}
      semileptonic: {files: open_data/67993.txt, cross_section: 365340}
      dileptonic: {files: open_data/67801.txt, cross_section: 88290}
  signal: {files: open_data/38556.txt, cross_section: 10.52, kappa_lambda: 1, label: SM HH}
backgrounds:
  zz: {files: open_data/75575.txt, cross_section: 377, label: ZZ}
  zh: {files: open_data/74114.txt, cross_section: 78, label: ZH}
signals:
  kl0: {files: open_data/38554.txt, cross_section: 23.86, kappa_lambda: 0, label: '$\kappa_\lambda$ = 0'}
  kl2p45: {files: open_data/38558.txt, cross_section: 4.497, kappa_lambda: 2.45, label: '$\kappa_\lambda$ = 2.45'}
  kl5: {files: open_data/38560.txt, cross_section: 32.14, kappa_lambda: 5, label: '$\kappa_\lambda$ = 5'}
input:
  btag: {branch: Jet_btagDeepFlavB, threshold: 0.6377, loose: 0.2489}   # DeepJet's tight and medium points
  jet_id: {branch: Jet_jetId, minimum: 2}
filters:
  triggers: [HLT_QuadJet45_TripleBTagCSV_p087, HLT_DoubleJet90_Double30_TripleBTagCSV_p087]
  flags:
    - Flag_goodVertices
    - Flag_globalSuperTightHalo2016Filter
    - Flag_HBHENoiseFilter
    - Flag_HBHENoiseIsoFilter
    - Flag_EcalDeadCellTriggerPrimitiveFilter
    - Flag_BadPFMuonFilter
    - Flag_eeBadScFilter
  golden_json: open_data/golden.json    # record 14220
selection:
  preset: cms_run2
systematics:
  luminosity: {rate: 1.012}
  scale_factors: {rate: 1.2}            # a guess, for the missing ones of the b-tags and the trigger
style: {status: CMS open data, energy: 13}
