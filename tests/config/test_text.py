"""Every text file that a user writes is read alike, in each encoding that the manual promises."""

import gzip

import pytest

from hh4b_coffea import UserError
from hh4b_coffea.config.text import read_json, read_text, read_yaml

TEXT = '{"three_tag": ["é.root"]}\r\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["plain", "marked"])
@pytest.mark.parametrize("name", ["a.txt", "a.txt.gz", "A.TXT.GZ"])
def test_the_promised_encodings(encoding, mark, name, tmp_path):
    content = (mark + TEXT).encode(encoding)
    path = tmp_path / name
    path.write_bytes(content if name == "a.txt" else gzip.compress(content))
    assert read_text(path) == TEXT
    assert read_yaml(path) == read_json(str(path)) == {"three_tag": ["é.root"]}


@pytest.mark.parametrize("read", [read_text, read_yaml, read_json])
@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("legacy.txt", f"\n{TEXT}".encode("cp1252"), "line 2: the text is neither UTF-8 nor UTF-16"),
        ("cut.txt", TEXT.encode("utf-16")[:-1], "neither UTF-8 nor UTF-16"),
        ("cut.gz", gzip.compress(TEXT.encode())[:-9], "damaged gzip file"),
        ("gone.txt", None, "No such file"),
    ],
    ids=["legacy", "cut", "cut gzip", "gone"],
)
def test_a_file_that_cannot_be_read_is_named(read, name, content, cause, tmp_path):
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(UserError, match=f"{name}.*{cause}"):
        read(tmp_path / name)
