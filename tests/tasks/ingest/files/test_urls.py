import base64
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler

import fsspec
import pytest
from helpers import pets, serving, triples

from crowdgain import InputError, read_votes
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.notes.display import hide_secrets

VOTES = pets(n=30)[0]
SIGNED = "?key=a%2Fb%3A%7E&sig=x%2By*%3D"


@pytest.fixture
def site(tmp_path):
    """Two files of votes in a folder and in a zip, over HTTP and in fsspec's memory."""
    (tmp_path / "all").mkdir()
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, part in (("v1.csv", VOTES[:45]), ("v2.csv", VOTES[45:])):
            (tmp_path / "all" / name).write_text(text := part.to_csv(index=False))
            archive.writestr(f"all/{name}", text)
            fsspec.filesystem("memory").pipe(f"/all/{name}", text.encode())
    VOTES.to_csv(tmp_path / "whole [é].csv", index=False)
    VOTES.to_csv(tmp_path / "export", index=False)

    class Files(SimpleHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["Authorization"]))
            if self.path == "/moved":
                self.send_response(302)
                self.send_header("Location", f"/export{SIGNED}")
                return self.end_headers()
            self.path = self.path.removeprefix("http://127.0.0.1:1")  # as a proxy
            super().do_GET()

    asked = []
    with serving(partial(Files, directory=tmp_path)) as url:
        yield url, asked


NAMES = """{url}/all/ {url}/all {url}/all/*.csv {url}/all/v?.csv {url}/all/v[12].csv {url}/export
{url}/all/*.csv?sig=1 memory://all memory://all/ memory:///all/v?.csv memory://all/v[12].csv
file://{folder}/all/v?.csv zip://all/*.csv::{url}/all.zip zip://all::{folder}/all.zip
zip://::{url}/all.zip?sig=1 simplecache::{url}/export simplecache::memory://all/*.csv"""


@pytest.mark.parametrize("name", [*NAMES.split(), "{url}/whole [é].csv"])
def test_folders_globs_and_chains(name, site, tmp_path):
    assert triples(read_votes(name.format(url=site[0], folder=tmp_path))) == triples(VOTES)


@pytest.mark.parametrize("path", [f"/export{SIGNED}", "/moved"])
def test_a_signed_query_arrives_as_it_was_written(path, site):
    url, asked = site
    read_votes(url.replace("//", "//ann:p%40ss@") + path)
    assert asked[-1] == (f"/export{SIGNED}", "Basic " + base64.b64encode(b"ann:p@ss").decode())


def test_the_proxy_variables_count(site, monkeypatch):
    monkeypatch.setenv("http_proxy", site[0])
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert len(read_votes("http://127.0.0.1:1/all/v1.csv")) == 45


@pytest.mark.parametrize("path", ["/none.csv", "/none/*.csv", "/none/"])
def test_an_error_has_no_secret(path, site):
    with pytest.raises(InputError, match=r"no such file|no table files") as caught:
        read_votes(f"{site[0].replace('//', '//ann:s3cret@')}{path}?sig=s3cret")
    assert "s3cret" not in str(caught.getrepr(style="native")).split("InputError")[-1]
    assert caught.value.__cause__ is None


@pytest.mark.parametrize("text", ["out: [https://a:s3cret@h/v]", "votes: [https://a:s3cret@h/v"])
def test_a_bad_config_shows_no_secret(text, tmp_path):
    (tmp_path / "run.yaml").write_text(text)
    with pytest.raises(InputError) as caught:
        load_config(tmp_path / "run.yaml")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://ann:p/a@ss@host/v.csv", "https://host/v.csv"),
        ("https://token@host/v.csv?bare", "https://host/v.csv"),
        ("see https://h/v.csv?a=b/c&file=v.csv: it failed", "see https://h/v.csv: it failed"),
        ("zip://v?.csv::https://a:b@h/all.zip?sig=1", "zip://v?.csv::https://h/all.zip"),
        ("s3://bucket/v?.csv", None),
        ("http://host:80/ann@work.csv", None),
        ("hf://datasets/owner/name@main/v.csv", None),
        ("what? a=b", None),
    ],
)
def test_what_is_hidden(text, shown):
    assert hide_secrets(text) == (shown or text)
