"""Each mistake gives exit status 2, one line that names it, and no output."""

import os

import numpy as np
import pytest

from hh4b_coffea import UserError
from hh4b_coffea.cli import main
from hh4b_coffea.config.loading import load_config
from tests.support.ntuples import QUICK, friends, hh4bsim, nanoaod, write_config, write_tree


@pytest.fixture
def refused(tmp_path, capsys, pair):
    def refused(*words, three_tag=None, command="run", **config):
        samples = pair | ({} if three_tag is None else {"three_tag": three_tag})
        path = write_config(tmp_path / "config.yaml", **QUICK | {"samples": samples} | config)
        options = ["--out", str(tmp_path / "out"), "--executor", "iterative"] if command == "run" else []
        assert main([command, str(path), *options]) == 2
        message = capsys.readouterr().err.splitlines()[-1]
        assert message.startswith("hh4b: error:")
        for word in words:
            assert word in message
        assert not (tmp_path / "out" / "summary.json").exists()

    return refused


@pytest.mark.parametrize("command", ["run", "check"])
def test_bad_files(command, refused, files, events, tmp_path):
    whole, (jets, weight) = files["three_tag"].read_bytes(), events["three_tag"]
    for name, content in {"cut.root": whole[: len(whole) // 2], "text.root": b"hello" * 100, "zero.root": b""}.items():
        (tmp_path / name).write_bytes(content)
        refused("three_tag", name, three_tag=name, command=command)
    refused("gone.root", "does not exist", three_tag="gone.root", command=command)
    refused("no file matches", "x*.root", three_tag="x*.root", command=command)
    os.link(files["three_tag"], tmp_path / "link.root")
    refused("listed twice", "link.root", three_tag=[files["three_tag"], "link.root"], command=command)
    refused('no tree "events"', "Tree", input={"tree": "events"}, command=command)
    refused('no branch "jetEte"', "jetEta", input={"branches": {"eta": "jetEte"}}, command=command)
    refused(
        "looks like MeV",
        "mev.root",
        three_tag=write_tree(tmp_path / "mev.root", hh4bsim(jets * [1e3, 1, 1, 1e3], weight), "Tree"),
        command=command,
    )
    refused("momentum_unit: GeV", input={"momentum_unit": "MeV"}, command=command)
    refused(
        "input.btag.threshold",
        "Jet_btagDeepFlavB",
        three_tag=write_tree(tmp_path / "n.root", nanoaod(jets, weight, 3)),
        command=command,
    )
    refused(
        "no known layout", "j_pt", three_tag=write_tree(tmp_path / "c.root", {"j_pt": jets[..., 0]}), command=command
    )
    refused("not a list", input={"branches": {"eta": "weight"}}, command=command)
    refused("filters.triggers", "HLT_X", filters={"triggers": "HLT_X"}, command=command)


@pytest.mark.parametrize(("branch", "value"), [("jetPt", np.nan), ("jetPhi", np.inf), ("weight", np.nan)])
def test_values_that_are_not_finite(branch, value, refused, events, tmp_path):
    branches = {name: values.copy() for name, values in hh4bsim(*events["three_tag"]).items()}
    branches[branch][1717] = value
    path = write_tree(tmp_path / "bad.root", branches, "Tree")
    refused("bad.root", branch, "entry 1717", three_tag=path, chunk_size=1000, skip_bad_files=True)


def test_too_few_events(refused, events, tmp_path):
    refused("three_tag has no events", "CR", selection={"jet_pt_min": 3000})
    few = write_tree(tmp_path / "few.root", hh4bsim(*(x[:20] for x in events["three_tag"])), "Tree")
    refused("fewer than knn.k = 50", three_tag=few, knn={"k": 50})
    refused("fewer than transport.batches = 16", three_tag=few, transport={"batches": 16})


def test_negative_weights(refused, run, pair, full, events, tmp_path):
    jets, weight = events["three_tag"]
    region = friends(full, "three_tag")["region"]
    weight = np.where(np.arange(len(weight)) % 20 == 0, -weight, weight).astype(float)
    path, count = (
        write_tree(tmp_path / "signed.root", hh4bsim(jets, weight), "Tree"),
        ((weight < 0) & (region > 0)).sum(),
    )
    refused(f"{count} of {(region > 0).sum()}", "%", "negative_weights: rescale", three_tag=path)
    result = run(
        pair | {"three_tag": path, "signal": path, "truth": path},
        negative_weights="rescale",
        methods="ot_knn",
        closure=True,
    )
    assert friends(result, "three_tag")["w_ot_knn"].min() == 0
    for source in ("three_tag", "signal", "truth"):
        assert result.histograms["m_hh"][source, "SR", :].sum(flow=True).value == pytest.approx(
            weight[region == 1].sum()
        )
    assert any("negative weights" in warning for warning in result.summary["warnings"])


def test_skipped_files_are_listed(run, pair, files, full, tmp_path):
    damaged = bytearray(files["three_tag"].read_bytes())
    damaged[len(damaged) // 2 : len(damaged) // 2 + 3000] = bytes(3000)
    (tmp_path / "damaged.root").write_bytes(damaged)
    listed = [tmp_path / "gone.root", files["three_tag"], tmp_path / "damaged.root"]
    result = run(pair | {"three_tag": listed}, methods=[], skip_bad_files=True)
    assert [bad["path"] for bad in result.summary["skipped_files"]] == [str(listed[0]), str(listed[2])]
    assert result.summary["events"]["three_tag"] == full.summary["events"]["three_tag"]
    assert "damaged.root" in (result.path / "report.html").read_text()
    with pytest.raises(UserError, match="no file can be read"):
        run(pair | {"three_tag": listed[0]}, skip_bad_files=True)


SAMPLES = "samples:\n  three_tag: {files: [é.root]}\n  four_tag: {files: [b.root]}\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "samples is required"),
        ("- a", "keys and values"),
        ("sample: {}", 'did you mean "samples"'),
        (SAMPLES + "transport: {batchs: 2}", '"transport.batchs"; did you mean "batches"'),
        (SAMPLES + "histograms: {m_hh: {bin: 2}}", 'did you mean "bins"'),
        (SAMPLES + "knn: {k: 0}", "knn.k should be greater"),
        (SAMPLES + "knn: {k: true}", "knn.k"),
        (SAMPLES + "knn: {k:5}", "space after the colon"),
        (SAMPLES + "transport: {radius: .nan}", "transport.radius"),
        (SAMPLES + "methods: [fvt, knn]", "ot_knn"),
        (SAMPLES + "seed: 1\nseed: 2", 'line 5: the key "seed" appears twice'),
        (SAMPLES + "fit: {variable: mass}", "fit.variable"),
        (SAMPLES + "svb: {background: four_tag}", "blind: false"),
        (SAMPLES + "  data: a.root", "not both"),
        (SAMPLES + "knn:\n\tk: 3", "not tabs"),
        ("samples: {three_tag: a.root}", "needs four_tag"),
        ("a: " + "[" * 5000, "nested"),
        ("a: &a [*a]", "nested"),
        (
            "a: &a [1,1,1,1,1,1,1,1,1,1]\n"
            + "".join(f"{q}: &{q} [{', '.join(['*' + p] * 10)}]\n" for p, q in zip("abcdef", "bcdefg", strict=True)),
            "aliases",
        ),
        ("#" * 1_000_001, "larger than the limit"),
    ],
    ids=lambda value: value[-25:],
)
def test_config_mistakes(text, cause, tmp_path):
    (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(UserError, match=r"c\.yaml") as error:
        load_config(tmp_path / "c.yaml")
    assert cause in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_loose_config_reads_like_a_clean_one(encoding, tmp_path):
    loose = "samples:\n  three_tag: é.root\n  four_tag: {files: b.root, scale: 1e-3}\n"
    loose += "knn:\nmethods: OT-kNN\nblind: No\nseed: 010\n"
    (tmp_path / "c.yaml").write_bytes(loose.replace("\n", "\r\n").encode(encoding))
    samples = {"three_tag": {"files": ["é.root"]}, "four_tag": {"files": ["b.root"], "scale": 0.001}}
    assert (
        load_config(tmp_path / "c.yaml")[0]
        == load_config({"samples": samples, "methods": ["ot_knn"], "blind": False, "seed": 10})[0]
    )


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "c.yaml").write_bytes(SAMPLES.encode("cp1252"))
    with pytest.raises(UserError, match=r"line 2.*UTF-8"):
        load_config(tmp_path / "c.yaml")
