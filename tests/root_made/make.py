"""Writes odd_branches.root, which uproot cannot. It needs ROOT."""

import ROOT

ROOT.gInterpreter.Declare(r"""
struct Point { float x; Float16_t y; //[0,0,8]
};
struct Item : TObject { Float16_t bits; //[0,0,10]
  Double32_t ranged[2]; //[-4,4,20]
};
struct Packed {
  Float16_t plain;
  Float16_t bits;     //[0,0,10]
  Float16_t ranged;   //[-pi,pi,12]
  Double32_t wide;
  Double32_t widebits;   //[0,0,9]
  Double32_t wideranged; //[-300, 300]
  Double32_t fixed[2];   //[0,0,8]
};
void fill(const char* path) {
  TFile file(path, "recreate");
  TTree tree("Tree", "");
  int n; Float16_t f[3]; Double32_t d[3]; Packed packed; TClonesArray items("Item"); Point point;
  struct { float a; int b; float c[2]; } leaves;
  TLorentzVector whole; std::vector<std::vector<float>> nested;
  tree.Branch("n", &n, "n/I");
  const char* shapes[3][2] = {{"one", ""}, {"fixed", "[3]"}, {"list", "[n]"}};
  const char* packs[7][2] = {{"plain", ""}, {"bits", "[0,0,10]"}, {"range", "[-300,300]"}, {"both", "[-300,300,16]"},
                             {"zero", "[0,0]"}, {"many", "[0,0,20]"}, {"pi", "[-pi,twopi,14]"}};
  for (auto shape : shapes) for (auto pack : packs) for (std::string kind : {"f", "d"}) {
    std::string name = kind + "_" + shape[0] + "_" + pack[0];
    tree.Branch(name.c_str(), kind == "f" ? (void*)f : (void*)d, (name + shape[1] + "/" + kind + pack[1]).c_str(), 256);
  }
  tree.Branch("packed.", &packed); tree.Branch("items", &items); tree.Branch("point", &point, 32000, 0);
  tree.Branch("leaves", &leaves, "a/F:b/I:c[2]/F");
  tree.Branch("whole", &whole, 32000, 0);
  tree.Branch("nested", &nested);
  for (int i = 0; i < 6; i++) {
    n = i % 4; items.Clear(); nested.clear();
    for (int k = 0; k < 3; k++) d[k] = f[k] = (i - 2.3) * 0.77 + 0.31 * k;
    packed = {f[0], f[0], f[0], d[0], d[0], d[0], {d[0], d[1]}};
    point = {f[0], f[1]}; leaves = {f[0], i, {f[0], f[1]}}; whole.SetXYZT(d[0], 1, 2, 9);
    for (int k = 0; k < n; k++) {
      auto item = (Item*)items.ConstructedAt(k); item->bits = f[k]; item->ranged[0] = 0; item->ranged[1] = d[k];
      nested.push_back({1, f[k]});
    }
    tree.Fill();
  }
  tree.Write();
}
""")
ROOT.fill("odd_branches.root")
