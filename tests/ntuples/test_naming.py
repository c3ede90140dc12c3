"""The ways to name inputs, here and on a server."""

import gzip
import http.server
import json
import re
import shutil
import threading
import time

import awkward as ak
import numpy as np
import pytest
import uproot

from hh4b_coffea import UserError
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.ntuples import access
from hh4b_coffea.ntuples.files import FileLister
from hh4b_coffea.ntuples.inputs import open_inputs
from hh4b_coffea.selection import coffea_runner, running
from hh4b_coffea.work.executors import open_compute
from hh4b_coffea.work.stages import Stages
from tests.support.ntuples import hh4bsim, selected, write_tree


def listed(folder, sample, **others):
    config, _ = load_config({"samples": {"data": sample} | others})
    files = FileLister(config.periods, folder).files("data", "", config.periods[0])
    return [(file.path.removeprefix(f"{folder}/"), file.tree) for file in files]


def test_names(tmp_path, monkeypatch):
    for name in ("a.root", "12:30/b.root", "c.root:x", "$HOME.root", "plain"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    monkeypatch.setenv("WHERE", str(tmp_path))
    monkeypatch.delenv("NOWHERE", raising=False)
    (tmp_path / "12:30" / "all.txt").write_text("# era B\r\n\r\nb.root  # late\r\n${WHERE}/a.root:T\r\nplain\r\n")
    (tmp_path / "set.json.gz").write_bytes(gzip.compress(json.dumps({"B": ["$WHERE/a.root:T"]}).encode()))
    (tmp_path / "list.json").write_text('["a.root"]')
    (tmp_path / "set.yml").write_text("B: {files: [a.root], treename: T}")
    url = "root://host:1094//store/a.root"
    for name, expected in {
        "a.root:dir/T": [("a.root", "dir/T")],
        "*/b*.root:T": [("12:30/b.root", "T")],
        "12:30/b.root": [("12:30/b.root", None)],
        "c.root:x": [("c.root:x", None)],
        "plain:T": [("plain", "T")],
        "$HOME.root": [("$HOME.root", None)],
        "$WHERE/a.root": [("a.root", None)],
        url: [(url, None)],
        f"{url}:dir/T": [(url, "dir/T")],
        f"file://{tmp_path}/a*.root:T": [(f"file://{tmp_path}/a.root", "T")],
        "12:30/*.txt": [("12:30/b.root", None), ("a.root", "T"), ("plain", None)],
        "set.json.gz": [("a.root", "T")],
        "list.json": [("a.root", None)],
        "set.yml": [("a.root", "T")],
    }.items():
        assert listed(tmp_path, name) == expected
    with pytest.raises(UserError, match="variable NOWHERE"):
        listed(tmp_path, "${NOWHERE}/a.root")


def test_a_sample_leaves_the_datasets_of_others(tmp_path):
    (tmp_path / "set.json").write_text(json.dumps({name: [f"{name}.root"] for name in ("B", "C", "HH", "ttbar")}))
    others = {"signal": {"fileset": "set.json", "datasets": "HH"}, "ttbar": "./set.json"}
    assert listed(tmp_path, "set.json", **others) == [("B.root", None), ("C.root", None)]
    with pytest.raises(UserError, match="belongs to another sample"):
        listed(tmp_path, "set.json", signal={"fileset": "set.json", "datasets": ["B", "C", "HH"]})


def test_steps(pair, files, tmp_path):
    def read(*steps, **more):
        own = [{"files": {str(files["three_tag"]): {"object_path": "Tree", "steps": one} | more}} for one in steps]
        (tmp_path / "set.json").write_text(json.dumps(dict(zip("BC", own, strict=False))))
        return selected(pair | {"three_tag": tmp_path / "set.json"}, chunk_size=300).three_tag

    whole, part = read(None).entry, read([[1000, 1500], [0, 100]], [1500, 1700], num_entries=2500)
    assert part.entry.tolist() == whole[(whole < 100) | ((whole >= 1000) & (whole < 1700))].tolist()
    assert part.cutflow["read"] == 800
    for cause, steps in {"overlap": [[0, 10], [5, 20]], "2,500 entries": [[0, 2501]], "pairs": [[3, 1]]}.items():
        with pytest.raises(UserError, match=cause):
            read(steps)


def test_files_that_are_not_what_they_seem(pair, files, tmp_path):
    (tmp_path / "text.root").write_text("PAR1" * 5)
    bad = [tmp_path / "text.root", *(write_tree(tmp_path / f"{n}.root", {"run": [1]}, n) for n in ("Runs", "meta"))]
    found = selected(pair | {"three_tag": [*bad, f"{files['three_tag']}:Tree;1"]}, skip_bad_files=True)
    for file, cause in zip(found.skipped, ("is not a ROOT file", "has no tree", "no known layout"), strict=True):
        assert cause in file.reason
    assert found.three_tag.cutflow["read"] == 2500


def test_a_file_that_vanishes_once_it_was_checked(pair, files, tmp_path):
    gone = shutil.copy(files["signal"], tmp_path)
    config, folder = load_config({"samples": pair | {"three_tag": [gone, files["three_tag"]]}, "skip_bad_files": True})
    inputs = open_inputs(config, folder)
    (tmp_path / "signal.root").unlink()
    with open_compute("iterative", 1, None) as compute:
        _, skipped = running.select_files(inputs, config, compute, Stages.unstored())
    assert [(bad.path, bad.reason) for bad in skipped] == [(gone, "does not exist")]


@pytest.fixture
def server(events, tmp_path, monkeypatch):
    """Its ``mood`` takes a request's number, and gives a status, the name of a mishap, or None."""
    as_root = write_tree(tmp_path / "a.root", hh4bsim(*events["signal"]), "Tree").read_bytes()
    ak.to_parquet(uproot.open(tmp_path / "a.root")["Tree"].arrays(), tmp_path / "a.parquet")
    as_parquet = (tmp_path / "a.parquet").read_bytes()
    monkeypatch.setattr(access, "PAUSES", (0.01, 0.01, 0.01, 0.01))
    for module in (access, coffea_runner):
        monkeypatch.setattr(module, "TIMEOUT", 1)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            made.count += 1
            content = as_parquet if self.path.endswith(".parquet") else as_root
            mood, wanted = made.mood(made.count), re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            if mood in ("reset", "stall"):
                return time.sleep(1.2 * (mood == "stall"))
            part = content[int(wanted[1]) : int(wanted[2]) + 1] if wanted and mood != "whole" else content
            part = part[:5000] if mood == "capped" and wanted else part
            part = b"<html>Sign in</html>" if mood == "page" else part
            self.send_response(mood if isinstance(mood, int) else 200 if part is content else 206)
            self.send_header("Content-Length", str(len(part)))
            self.end_headers()
            return self.command == "GET" and self.wfile.write(part[: len(part) // 2] if mood == "cut" else part)

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as made:
        made.count, made.url, made.handle_error = 0, f"http://127.0.0.1:{made.server_port}/a.root", lambda *_: None
        threading.Thread(target=made.serve_forever, args=(0.01,), daemon=True).start()
        yield made
        made.shutdown()


@pytest.mark.parametrize("mishap", [503, 429, "reset", "cut", "capped", "stall"])
def test_remote_reads_are_tried_again(mishap, server, pair, files):
    server.mood = lambda count: mishap if (count == 1 if mishap == "stall" else count % 3) else None
    found = selected(pair | {"three_tag": f"{server.url}:Tree"}).three_tag
    np.testing.assert_array_equal(found.jets, selected(pair | {"three_tag": files["signal"]}).three_tag.jets)


@pytest.mark.parametrize("mishap", [503, "cut", "capped"])
def test_so_are_those_of_parquet(mishap, server, pair, files):
    server.mood = lambda count: mishap if count % 3 else None
    found = selected(pair | {"three_tag": server.url.replace(".root", ".parquet")}).three_tag
    np.testing.assert_array_equal(found.jets, selected(pair | {"three_tag": files["signal"]}).three_tag.jets)


def test_a_parquet_file_that_never_comes_times_out(server, pair, monkeypatch):
    monkeypatch.setattr(access, "TIMEOUT", 0.1)
    server.mood = lambda _: "stall"
    with pytest.raises(UserError, match=r"did not come from its server in 5 attempts \(no answer in time"):
        selected(pair | {"three_tag": server.url.replace(".root", ".parquet")})


def test_xrootds_word_for_a_missing_file_is_final():
    def request():
        raise OSError("[ERROR] Server responded with an error: [3011] No servers are available to read the file.")

    with pytest.raises(UserError, match="does not exist"):
        access.patiently(request)


@pytest.mark.parametrize(("mood", "cause"), [("whole", "range"), (403, "HTTP 403"), (429, "429"), ("page", "login")])
def test_a_servers_limits_are_never_skipped(mood, cause, server, pair, files):
    server.mood = lambda _: mood
    with pytest.raises(UserError, match=f"server.*{cause}"):
        selected(pair | {"three_tag": [files["three_tag"], server.url]}, skip_bad_files=True)


def test_the_advice_for_a_server_without_ranges_works(server, pair):
    server.mood = lambda _: "whole"
    assert selected(pair | {"three_tag": f"simplecache::{server.url}"}).three_tag.cutflow["four_jets"] == 800


@pytest.mark.parametrize(("status", "after", "cause"), [(404, 0, "does not exist"), (503, 12, "5 attempts (HTTP 503)")])
def test_a_file_that_never_comes_is_bad(status, after, cause, server, pair, files):
    server.mood = lambda count: status if count > after else None
    (bad,) = selected(pair | {"three_tag": [files["three_tag"], server.url]}, skip_bad_files=True).skipped
    assert cause in bad.reason


def test_a_missing_plug_in_is_never_skipped(pair, files):
    with pytest.raises(UserError, match="plug-in for nosuch://"):
        selected(pair | {"three_tag": [files["three_tag"], "nosuch://127.0.0.1/a.root"]}, skip_bad_files=True)
