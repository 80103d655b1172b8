import gzip
import http.server
import threading
import tracemalloc
from functools import partial

import datasets
import fsspec
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ingested, triples

from crowdgain import InputError, read_votes
from crowdgain.tasks.config import Config
from crowdgain.tasks.encode import encode

VOTES = pd.DataFrame(
    {
        "item": ["007", "007", "7", "7", "NA", "NA"],
        "worker": ["Zoë", "bo"] * 3,
        "label": ["café", "thé", "thé", "thé", "café", "café"],
    }
)
ITEMS = pd.DataFrame(
    {"item": ["007", "7", "NA"], "size": [1.25, -20.5, 1300.0], "colour": ["é;x", "b,y", "é;x"]}
)


def csv(table, **options):
    return table.to_csv(index=False, **options)


def padded(table):
    return csv(table.map(lambda cell: f" {cell}  ").rename(columns=" {} ".format))


TEXT_FORMS = {
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: csv(t).encode("utf-16-le"),
    "decomposed accents": lambda t: (
        csv(t).replace("ë", "e\u0308").replace("hé", "he\u0301").encode()
    ),
    "joined by cat": lambda t: csv(t[:2]).encode("utf-8-sig") + csv(t[2:]).encode("utf-8-sig"),
    "semicolons and decimal commas": lambda t: csv(t, sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda t: csv(t, decimal=",").encode(),
    "sep line": lambda t: ("sep=|\n" + csv(t, sep="|")).encode(),
    "crlf": lambda t: csv(t, lineterminator="\r\n").encode(),
    "bare cr": lambda t: csv(t, lineterminator="\r").encode(),
    "empty rows": lambda t: ("\n" + csv(t, lineterminator="\n,,\n\n")).encode(),
    "empty columns": lambda t: csv(t, lineterminator=",,\n").encode(),
    "padded": lambda t: padded(t).encode(),
    "title": lambda t: ("Export of Monday,,\nby, us\n\n" + csv(t)).encode(),
    "totals": lambda t: (csv(t) + "Total,12,\n").encode(),
    "markdown fence": lambda t: f"```csv\n{csv(t)}```\n".encode(),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "json": lambda t: t.to_json(orient="records").encode(),
    "json columns": lambda t: t.to_json().encode(),
    "json lines": lambda t: t.to_json(orient="records", lines=True).encode(),
    "parquet": lambda t: t.to_parquet(),
}


def encoded(votes, items, folder):
    found = encode(ingested(votes=votes, items=items), Config().model, folder)
    return (
        list(found.ids),
        found.views["items"].classifier.inputs.batch(torch.arange(3)).dense.tolist(),
        vars(found.views["items"].encoder.blocks[1]),
    )


@pytest.mark.filterwarnings("ignore:.*totals")
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_resaved_file_reads_like_the_clean_one(form, tmp_path):
    for name, table in (("votes", VOTES), ("items", ITEMS)):
        (tmp_path / name).write_bytes(TEXT_FORMS[form](table))
    assert triples(read_votes(tmp_path / "votes")) == triples(VOTES)
    assert encoded(tmp_path / "votes", tmp_path / "items", tmp_path) == encoded(
        VOTES, ITEMS, tmp_path
    )


def test_a_code_page_is_asked_for_and_leaves_unicode_files_alone(tmp_path):
    (tmp_path / "1.csv").write_bytes(csv(VOTES[:2]).encode("cp1252"))
    (tmp_path / "2.csv").write_bytes(csv(VOTES[2:]).encode())
    with pytest.raises(InputError, match=r"1.csv, line 2: not UTF-8 .* --encoding cp1252"):
        read_votes(tmp_path)
    assert triples(read_votes(tmp_path, encoding="cp1252")) == triples(VOTES)


@pytest.mark.parametrize("n_rows", [50, 120_000])
def test_a_quote_that_is_left_open_loses_no_row_in_silence(n_rows, tmp_path):
    """DuckDB sniffs only the first rows, and drops what follows an open quote."""
    rows = [f"i{n},ann,{'ab'[n % 2]},some text" for n in range(n_rows)]
    rows[-9] = 'late,ann,a,"Best ever'
    (tmp_path / "v.csv").write_text("\n".join(["item,worker,label,text", *rows]))
    with pytest.raises(InputError, match=f"line {n_rows - 7}: a quote is opened"):
        read_votes(tmp_path / "v.csv")
    rows[-3] = 'later,ann,a,a 12" pizza'
    (tmp_path / "v.tsv").write_text("\n".join(["item,worker,label,text", *rows]).replace(",", "\t"))
    assert len(read_votes(tmp_path / "v.tsv")) == n_rows


def test_a_gzip_over_the_limit_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("crowdgain.tasks.ingest.limits.ALWAYS_UNPACKED_BYTES", 10**6)
    (tmp_path / "v.csv.gz").write_bytes(gzip.compress(b"0" * 10**8))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "not there"))
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacks past the size limit"):
        read_votes(tmp_path / "v.csv.gz")
    assert tracemalloc.get_traced_memory()[1] < 10**7
    tracemalloc.stop()


@pytest.mark.parametrize("sheet", ["*", "batch*", ["batch 1", "batch 2"], "batch 1,batch 2"])
def test_several_sheets_are_one_table(sheet, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        VOTES[:2].to_excel(book, sheet_name="batch 1", index=False)
        VOTES[2:].to_excel(book, sheet_name="batch 2", index=False)
    assert triples(read_votes(tmp_path / "book.xlsx", sheet=sheet)) == triples(VOTES)


def test_a_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        VOTES.to_excel(book, sheet_name="votes", index=False, startrow=2, startcol=1)
        ITEMS.to_excel(book, sheet_name="items", index=False)
    assert triples(read_votes(tmp_path / "book.xlsx", sheet="votes")) == triples(VOTES)
    with pytest.raises(InputError, match="--sheet"):
        read_votes(tmp_path / "book.xlsx")


def test_hugging_face_data_sets_keep_their_class_names(tmp_path):
    dataset = datasets.Dataset.from_dict(
        {"item": [1, 1, 2], "worker": list("aba"), "label": [1, 0, -1]}
    )
    dataset = dataset.cast_column("label", datasets.ClassLabel(names=["pos", "neg"]))
    datasets.DatasetDict(train=dataset, test=dataset.select([0])).save_to_disk(tmp_path / "saved")
    dataset.to_parquet(tmp_path / "repository" / "train.parquet")
    for source in (
        dataset,
        tmp_path / "saved",
        tmp_path / "repository" / "train.parquet",
        f"hf:{tmp_path}/repository",
    ):
        assert triples(read_votes(source)) == [("1", "a", "neg"), ("1", "b", "pos")]
    assert ingested(votes=dataset).classes == ["pos", "neg"]


def test_urls(tmp_path):
    with fsspec.open("memory://batches/one.csv", "w") as file:
        file.write(csv(VOTES))
    assert triples(read_votes("memory://batches/*.csv")) == triples(VOTES)
    (tmp_path / "votes.csv").write_text(csv(VOTES))
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        votes = read_votes(f"http://127.0.0.1:{server.server_port}/votes.csv?token=secret")
        with pytest.raises(InputError, match="no such file"):
            read_votes(f"http://127.0.0.1:{server.server_port}/other.csv")
        server.shutdown()
    with pytest.raises(ConnectionError, match="cannot download"):
        read_votes(f"http://127.0.0.1:{server.server_port}/votes.csv")
    assert triples(votes) == triples(VOTES)
    assert "secret" not in str(votes.attrs)


def test_long_integer_ids_match_across_formats(tmp_path):
    ids = [1234567890123456789, 1234567890123456788]
    pd.DataFrame({"item": ids, "x": [0.5, 1.5]}).to_parquet(tmp_path / "items.parquet")
    (tmp_path / "votes.csv").write_text(f"item,worker,label\n{ids[0]},a,x\n{ids[1]},a,y\n")
    inputs = ingested(votes=tmp_path / "votes.csv", items=tmp_path / "items.parquet")
    assert list(inputs.ids) == list(map(str, ids))
    with pytest.raises(InputError, match="lost digits"):
        read_votes(pd.DataFrame({"item": np.array(ids, float), "worker": "a", "label": ["x", "y"]}))


def test_loading_an_array_runs_no_code(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}]], object))
    with pytest.raises(InputError, match="not a plain array"):
        read_votes(tmp_path / "objects.npy")


@pytest.mark.parametrize("ending", ["parquet", "csv", "json"])
@pytest.mark.parametrize("pattern", ["", "/", "/*"])
@pytest.mark.parametrize("is_remote", [False, True])
def test_a_spark_folder_with_markers_and_empty_shards(ending, pattern, is_remote, tmp_path):
    folder = f"memory://{tmp_path.name}" if is_remote else str(tmp_path)
    as_bytes = {
        "parquet": lambda part: part.to_parquet(),
        "csv": lambda part: csv(part).encode(),
        "json": lambda part: part.to_json(orient="records", lines=True).encode(),
    }
    files = {"_SUCCESS": b"", "._SUCCESS.crc": b"crc", f"part-00003.{ending}": b""}
    for number, part in enumerate([VOTES[:0], VOTES[:4], VOTES[4:]]):
        files[f"part-0000{number}.{ending}"] = as_bytes[ending](part)
    for name, content in files.items():
        with fsspec.open(f"{folder}/{name}", "wb") as file:
            file.write(content)
    assert triples(read_votes(folder + pattern)) == triples(VOTES)
