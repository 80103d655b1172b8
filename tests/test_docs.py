"""The tutorials print what they show, the site builds whole, and the peers' inputs work."""

import re
import subprocess
import sys

import pytest
from helpers import ROOT, pets
from tutorials.run import PAGES, run

import crowdgain

NUMBER = re.compile(r"\d+(?:\.\d+)?")


def is_like(line, shown):
    """The same words, and numbers that differ only as they may between machines."""
    if NUMBER.sub("0", line).split() != NUMBER.sub("0", shown).split():
        return False
    pairs = zip(NUMBER.findall(line), NUMBER.findall(shown), strict=True)
    return all(abs(float(ours) - float(theirs)) <= leeway(theirs) for ours, theirs in pairs)


def leeway(shown):
    """Another processor's rounding tips some close calls. So a count varies as one of chance events
    does, an audit's figure by a few of its hundred items, and a mean hardly at all."""
    n_decimals = len(shown.partition(".")[2])
    if not n_decimals:
        return int(shown) ** 0.5 if int(shown) >= 10 else 0
    return {1: 0.101, 2: 0.051}.get(n_decimals, 0.021)


def test_a_count_may_vary_between_processors_but_a_wrong_one_is_caught():
    assert is_like("30 changed, by 0.5 or 0.861", "32 changed, by 0.4 or 0.857")
    for wrong in (
        "20 changed, by 0.4 or 0.857",
        "32 changed, by 0.4 or 0.890",
        "32 moved, by 0.4 or 0.857",
    ):
        assert not is_like(wrong, "32 changed, by 0.4 or 0.857")


def as_case(page):
    """The main tutorial runs with every change, and the others with the longest tests."""
    marks = [] if page.stem == "crowd" else [pytest.mark.benchmark]
    return pytest.param(page, id=page.stem, marks=marks)


@pytest.mark.server
@pytest.mark.parametrize("page", [*map(as_case, PAGES)])
@pytest.mark.usefixtures("served")
def test_a_tutorial_prints_what_it_shows(page, cli):
    blocks = list(run(page, cli.folder, cli.environment))
    assert sum(bool(shown) for _, shown in blocks) >= 3
    for printed, shown in blocks:
        for wanted in shown.splitlines():
            assert any(is_like(line, wanted) for line in printed.splitlines()), printed
    for picture in re.findall(r"pictures/(\w+\.png)", page.read_text()):
        assert picture == "report.png" or (cli.folder / picture).exists()


@pytest.mark.server
def test_the_site_has_every_public_name_no_broken_link_and_needs_no_network(tmp_path):
    command = [
        sys.executable,
        "-m",
        "sphinx",
        "--quiet",
        "--fail-on-warning",
        ROOT / "docs",
        tmp_path,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "api.html").read_text()
    for name in [*crowdgain.__all__, "flows.run_flow", "CrowdModel.save"]:
        assert f'id="crowdgain.{name}"' in reference
    assert "<strong>labels_</strong>" in reference
    for page in tmp_path.rglob("*.html"):
        assert not re.search(r"<(script|link|img)[^>]*=.(https?:)?//", page.read_text()), page


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_other_libraries_inputs_are_read_as_they_are():
    votes, _, truth = pets(60)
    kit = votes.rename(columns={"item": "task"})
    gold = truth[:10].rename_axis("task")
    assert (crowdgain.CrowdModel().fit(kit, gold=gold).labels_[gold.index] == gold).all()

    numbers = votes.assign(label=votes["label"].map({"cat": 0, "dog": 1, "owl": 2}))
    wide = numbers.pivot(index="item", columns="worker", values="label").reset_index(drop=True)
    of_cleanlab = crowdgain.CrowdModel().fit_predict(wide)
    matrix = wide.fillna(-1).to_numpy(int)
    of_snorkel = crowdgain.CrowdModel().fit(matrix)
    assert of_cleanlab.tolist() == of_snorkel.labels_.tolist()
    assert of_snorkel.predict(votes=matrix[:5]).tolist() == of_cleanlab[:5].tolist()
