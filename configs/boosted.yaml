# Boosted HH, as a search on a table. It reads the toy NanoAOD that `hh4b demo --inputs-only` writes.
luminosity: 59.8
samples:
  data: ../demo/inputs/boosted/data.root
  signal: {files: ../demo/inputs/boosted/hh.root, cross_section: 10.53}
plugins:
  columns: ../processors/boosted_columns.py:columns
table:
  loose: {lower_score: {min: 0.3, max: 0.9}}    # one of the two large jets fails the bb tagger
  tight: {lower_score: {min: 0.9}}
  masses: [m_first, m_second]                   # their soft-drop masses
  features: [m_hh, pt_first, pt_second, delta_eta]
selection: {sr_shape: circle, sr_centre: 125, sr_radius: 20, cr_radius: 35, sideband_radius: 70}
histograms:
  m_hh: {label: "m_HH [GeV]", bins: 20, range: [500, 2500]}
  m_first: {label: "Leading soft-drop mass [GeV]"}
  m_second: {label: "Subleading soft-drop mass [GeV]"}
style: {status: Toy simulation, energy: 13}
