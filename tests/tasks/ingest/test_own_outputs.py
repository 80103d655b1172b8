"""crowdgain's own labels never come back as a person's."""

import pytest
from helpers import exported, ingested, pets, read_cells

from crowdgain import InputError, read_votes
from crowdgain.tasks.config import Config
from crowdgain.tasks.publish import Workspace

VOTES, ITEMS, TRUTH = pets()
NEXT = {"cat": "dog", "dog": "owl", "owl": "cat"}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    exported(folder, Config(export={"formats": ["jsonl"]}), votes=VOTES, items=ITEMS)
    return folder


def corrected(table, n=30):
    table = table.copy()
    table.loc[: n - 1, "label"] = table["label"][:n].map(NEXT)
    return table


def as_gold(table, folder, config=None, votes=VOTES):
    table.to_csv(folder / "gold.csv", index=False)
    return ingested(config, votes=votes, gold=folder / "gold.csv")


def labels_of(table):
    return dict(zip(table["item"], table["label"], strict=True))


@pytest.mark.parametrize("name", ["review.csv", "labels.csv"])
@pytest.mark.parametrize("retyped", [str, str.upper, lambda name: name.replace("_", " ").title()])
def test_only_changed_labels_are_gold(name, retyped, out, tmp_path):
    table = corrected(read_cells(out / name))
    inputs = as_gold(table.sample(frac=1, random_state=0).rename(columns=retyped), tmp_path)
    assert inputs.gold.to_dict() == labels_of(table[:30])
    assert f"the {len(table) - 30} labels that show no change" in inputs.notes.warnings[0]


@pytest.mark.parametrize("name", ["review.csv", "labels.csv"])
def test_a_mark_confirms_a_label(name, out, tmp_path):
    table = corrected(read_cells(out / name), 5).assign(checked="")
    table.loc[10:14, "checked"] = ["x", "X", "yes", "TRUE", "1"]
    table.loc[15, "checked"] = "no"
    inputs = as_gold(table, tmp_path)
    assert inputs.gold.to_dict() == labels_of(table.loc[[*range(5), *range(10, 15)]])
    assert inputs.notes.warnings == []
    with pytest.raises(InputError, match="'dog' in the column 'checked' is neither x nor blank"):
        as_gold(table.assign(checked="dog"), tmp_path)


@pytest.mark.parametrize(
    "name", ["review.csv", "review.parquet", "labels.csv", "labels.parquet", "labels.jsonl"]
)
def test_an_untouched_output_is_neither_gold_nor_votes(name, out):
    with pytest.raises(InputError, match=r"no label shows that a person changed.*put an x"):
        ingested(votes=VOTES, gold=out / name)
    with pytest.raises(InputError, match="its labels are ours and not votes"):
        read_votes(out / name)


def test_a_queue_of_an_earlier_release_needs_marks(out, tmp_path):
    table = corrected(read_cells(out / "review.csv")).drop(columns=["our_label", "checked"])
    with pytest.raises(InputError, match="add a column `checked`"):
        as_gold(table, tmp_path)
    marked = table.assign(checked=["x"] * 30 + [""] * (len(table) - 30))
    assert as_gold(marked, tmp_path).gold.to_dict() == labels_of(table[:30])


def test_a_persons_own_column_is_read_as_the_errors_advise(out, tmp_path):
    table = read_cells(out / "review.csv")
    table["expert"] = TRUTH[table["item"]].array
    gold = as_gold(table, tmp_path, Config(columns={"truth": "expert"})).gold
    assert gold.to_dict() == TRUTH[table["item"]].to_dict()
    votes = read_votes(tmp_path / "gold.csv", sources=["expert"])
    assert labels_of(votes) == gold.to_dict()


@pytest.mark.parametrize("name", ["review.csv", "labels.csv"])
def test_sets_of_labels(name, tmp_path):
    config = Config(task="multilabel")
    exported(tmp_path, config, votes=VOTES)
    table = read_cells(tmp_path / name)
    table.loc[:2, "label"] = "cat|dog|owl"
    assert set(as_gold(table, tmp_path, config).gold.index) == set(table["item"][:3])


def test_as_truth_it_is_no_accuracy_and_as_items_it_has_no_features(out):
    inputs = ingested(votes=VOTES, truth=out / "labels.csv", items=out / "labels.csv")
    assert "agreement with that run, and not accuracy" in inputs.notes.warnings[0]
    assert inputs.plans == {}


def test_a_run_does_not_replace_the_sheet_that_it_reads(tmp_path):
    space = Workspace(tmp_path)
    space.staging.mkdir(parents=True)
    space.publish(exported(space.staging, Config(), votes=VOTES, gold=TRUTH[:3]).manifest)
    space.check_not_replaced([str(tmp_path / "copy.csv"), str(tmp_path / "checked.parquet")])
    with pytest.raises(InputError, match="would replace the file that it reads"):
        space.check_not_replaced([str(tmp_path / "model/../review.csv")])
