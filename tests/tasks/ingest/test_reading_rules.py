"""The documented answer to each oddity in the data."""

import io

import pandas as pd
import pytest
from helpers import ingested, pets

from crowdgain import InputError, read_votes
from crowdgain.tasks.config import Config
from crowdgain.tasks.ingest.items.numbers import numbers_of

HEADER = "item,worker,label\n"


@pytest.fixture
def file(tmp_path):
    def write(content, name="votes.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def labels(votes):
    return sorted(set(votes["label"]))


def test_one_and_one_point_zero_are_one_class(file):
    assert labels(read_votes(file("item,a,b\nx,1,1.0\ny,0,\nz,0,0.0\n"))) == ["0", "1"]


def test_na_words_are_names_until_the_user_says_otherwise(file):
    path = file(HEADER + "null,None,NA\nnull,b,None\n")
    with pytest.warns(UserWarning, match="read as a class"):
        assert read_votes(path).to_numpy().tolist() == [
            ["null", "None", "NA"],
            ["null", "b", "None"],
        ]
    assert labels(read_votes(path, abstain=["NA", "x"])) == ["None"]


def test_minus_one_depends_on_the_shape(file):
    assert labels(read_votes(file(HEADER + "1,a,-1\n1,b,0\n2,a,1\n"))) == ["-1", "0", "1"]
    assert labels(read_votes(file("a,b\n-1,0\n1,0\n1,1\n"))) == ["0", "1"]
    assert labels(read_votes(file("a,b\n-1,0\n1,0\n1,1\n"), abstain=[])) == ["-1", "0", "1"]
    with pytest.warns(UserWarning, match="-1 is read as a class"):
        assert labels(read_votes(file("a,b\n-1,-1\n1,\n1,1\n"))) == ["-1", "1"]


def test_numbers_never_stand_for_classes_that_are_numbers(file):
    with pytest.raises(InputError, match="'0' are not among the classes"):
        read_votes(file(HEADER + "1,a,0\n2,a,1\n"), classes=[1, 2, 3])


def test_case_and_spacing_merge_and_typos_are_flagged(file):
    said = ["not spam"] * 6 + ["Not  Spam", "spam", "not spma"]
    with pytest.warns(UserWarning) as warned:
        votes = read_votes(
            file(HEADER + "".join(f"{i},a,{label}\n" for i, label in enumerate(said)))
        )
    assert labels(votes) == ["not spam", "not spma", "spam"]
    assert "merged" in str(warned[0].message)
    assert "'not spma' (1 votes) may be a typo of 'not spam'" in str(warned[1].message)


def test_duplicate_and_unknown_items_are_counted():
    votes, items, _ = pets()
    inputs = ingested(votes=votes, items=pd.concat([items[:230], items[:2].assign(x0=9.0)]))
    assert "2 duplicate item ids" in inputs.notes.warnings[0]
    assert "30 votes are on 10 unknown items" in inputs.notes.warnings[1]
    assert inputs.items["items"].frame().loc["i0", "x0"] == 9.0


REFUSED = {
    "empty": ("", "the file is empty"),
    "header only": (HEADER, "no rows"),
    "no label": (
        "item,worker,mood\n1,a,x\n",
        r"no label column is certain.*'mood' \('x'\).*--label-column",
    ),
    "no worker": ("item,label\n1,x\n2,y\n", "no worker column"),
    "one class": (HEADER + "1,a,x\n2,a,x\n", "one class only"),
    "all blank": (HEADER + "1,a,\n", "there are no votes"),
    "blank id": (HEADER + "1,a,x\n,a,y\n", "line 3: the item id"),
    "free text": (
        HEADER + "".join(f"{i},a,I think it is number {i}\n" for i in range(9)),
        "free text",
    ),
    "extra cell": (HEADER + "1,a,x\n2,a,y,z\n", "line 3: more cells than the 3 of the header"),
    "open quote": (HEADER + '1,a,"x\n2,a,y\n', "line 2: a quote is opened"),
    "twice": ("item,worker,label,label\n1,a,x,y\n", "'label' twice"),
    "code page": (
        (HEADER + "1,a,кошка\n").encode("cp1251"),
        "line 2: not UTF-8 text; name its encoding",
    ),
    "binary": (b"abc\x00\x01def" * 3, "binary"),
    "cut gzip": (b"\x1f\x8b\x08\x00", "damaged gzip"),
    "cut parquet": (b"PAR1abc", "damaged Parquet"),
    "huge field": (HEADER + "1,a," + "x" * 2**24, "over the limit"),
    "many classes": (
        HEADER + "".join(f"{i},a,c{i // 2}\n" for i in range(10_002)),
        "5,001 classes, over the limit",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_files_get_one_line_that_names_the_cause(case, file):
    content, message = REFUSED[case]
    with pytest.raises(InputError, match=message) as error:
        ingested(votes=file(content))
    assert "votes.csv" in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[" * 100 + "]" * 100, "nested deeper"),
        ("[" * 10**5, "nested deeper"),
        ('{"a": 1}\n{"a": \n', "line 2: not valid JSON"),
    ],
    ids=["deep", "very deep", "cut"],
)
def test_bad_json(content, message, file):
    with pytest.raises(InputError, match=message):
        read_votes(file(content, "votes.jsonl"))


def test_an_ambiguous_comma_needs_a_flag(file):
    votes = pd.read_csv(io.StringIO(HEADER + "1,a,x\n2,a,y\n"))
    items = file('item,price\n1,"1,234"\n2,900\n', "items.csv")
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        ingested(votes=votes, items=items)
    assert ingested(Config(read={"decimal": "."}), votes=votes, items=items).plans[
        "items"
    ].decimals == {"price": "."}


def test_another_column_settles_what_a_point_means(file):
    items = file("item;count;size\n1;1.512;0,5\n2;900;1,25\n", "items.csv")
    inputs = ingested(votes=file(HEADER + "1,a,x\n2,a,y\n"), items=items)
    assert numbers_of(inputs.items["items"].sample(), inputs.plans["items"].decimals).tolist() == [
        [1512, 900],
        [0.5, 1.25],
    ]


RULES = """
class Function:  # what Snorkel's LabelingFunction is to a caller
    name = "big"
    def __call__(self, item):
        return 1 if item.x0 > 1 else -1

def small(item):
    return "cat" if item["x0"] < -1 else None

def broken(item):
    return 1 / (item["item"] != "i7") and None

RULES = [Function(), small]
"""


def test_labeling_functions_vote_beside_the_people(file):
    votes, items, _ = pets()
    rules, table = file(RULES, "rules.py"), file(items.to_csv(index=False), "items.csv")
    config = Config(labeling_functions=f"{rules}:RULES", classes=["cat", "dog", "owl"])
    found = ingested(config, votes=votes, items=table).votes.astype(str)
    assert (
        found.loc[found["worker"] == "big", "item"].tolist()
        == items.loc[items["x0"] > 1, "item"].tolist()
    )
    assert found.groupby("worker")["label"].first()[["big", "small"]].tolist() == ["dog", "cat"]
    with pytest.raises(InputError, match="list the names in order"):
        ingested(Config(labeling_functions=f"{rules}:RULES"), votes=votes, items=table)
    with pytest.raises(InputError, match="'broken' raised ZeroDivisionError on item 'i7'"):
        ingested(Config(labeling_functions=f"{rules}:broken"), items=table)


def test_a_class_with_next_to_no_votes():
    labels = ["billing", "delivery"] * 60 + ["bil"]
    votes = pd.DataFrame({"item": [n // 3 for n in range(121)], "label": labels})
    with pytest.warns(UserWarning, match="next to no votes are for 'bil'.*cut off"):
        read_votes(votes.assign(worker=[f"w{n % 3}" for n in range(121)]))


def test_labeling_functions_vote_on_the_items_of_the_vote_file(file):
    votes, items, _ = pets()
    config = Config(labeling_functions=f"{file(RULES, 'rules.py')}:small")
    found = ingested(config, votes=votes.merge(items)).votes.astype(str)
    assert set(found["item"][found["worker"] == "small"]) == set(items["item"][items["x0"] < -1])
