import pytest
from helpers import ROOT

from crowdgain import InputError
from crowdgain.models.objectives.gains import OBJECTIVES
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.file import load_config
from crowdgain.tasks.config.keys import all_keys


def config(tmp_path, text, **flags):
    (tmp_path / "run.yaml").write_text(text)
    return load_config(tmp_path / "run.yaml", flags)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("objectve: lsr", "unknown key `objectve` \\(did you mean `objective`"),
        ("model: {netwrok: mlp}", "did you mean `model.network`"),
        ("network: mlp", "did you mean `model.network`"),
        ("objective: mig_kl", "did you mean `mig-kl`"),
        ("seed: many", "`seed` is 'many'"),
        ("seed: 1\nseed: 2", "set twice"),
        ("votes: [a", "not valid YAML"),
        ("votes: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("item,worker,label", "pass data files with --votes"),
    ],
)
def test_mistakes_are_explained(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        config(tmp_path, text)


def test_flags_override_and_paths_follow_their_source(tmp_path, monkeypatch):
    monkeypatch.chdir("/")
    found = config(
        tmp_path,
        "votes: v.csv\nout: a\nmodel: {folds: 3, network: mlp}",
        **{"out": "b", "model.network": "linear"},
    )
    assert (found.votes, found.out) == ([str(tmp_path / "v.csv")], "/b")
    assert (found.model.folds, found.model.network) == (3, "linear")


def test_class_names_stay_as_written(tmp_path):
    assert config(tmp_path, "classes: [yes, no, 007, -1, 2]").classes == [
        "yes",
        "no",
        "007",
        "-1",
        "2",
    ]


def test_every_objective_can_be_named():
    assert [Config(objective=name).objective for name in OBJECTIVES] == list(OBJECTIVES)


def test_every_key_is_documented():
    page = (ROOT / "docs" / "config.md").read_text()
    assert [key for key in all_keys(Config) if f"`{key}`" not in page] == []


@pytest.mark.parametrize("name", ["team/tickets", "a:b", " ", "..", "x" * 300])
def test_a_name_that_mlflow_would_refuse_is_refused_at_once(name):
    with pytest.raises(InputError, match=r"tracking\.model_name.*MLflow"):
        load_config({"tracking": {"model_name": name}})
