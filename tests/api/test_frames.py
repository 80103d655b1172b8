"""Data in memory is matched by what it says, not by the order of its rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import exported, pets

import crowdgain
from crowdgain import CrowdModel
from crowdgain.tasks.config import Config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LONG, ITEMS, TRUTH = pets(n=60)
WIDE = (
    LONG.pivot(index="item", columns="worker", values="label")
    .loc[TRUTH.index]
    .reset_index(drop=True)
)
FEATURES, TRUTH = ITEMS.drop(columns="item"), TRUTH.reset_index(drop=True)


def shuffled(frame, seed=0):
    return frame.sample(frac=1, random_state=seed)


def posterior(votes, items=None, gold=None):
    model = CrowdModel("lsr", steps=5, folds=2, rounds=1, penalty=1).fit(votes, items, gold)
    return model.posterior_.set_axis(model.labels_.index).sort_index()


def test_a_shuffled_frame_keeps_its_index():
    order = shuffled(WIDE).index
    expected = posterior(WIDE, FEATURES, TRUTH[:20])
    for votes, items, gold in (
        (shuffled(WIDE), shuffled(FEATURES, 1), TRUTH[:20]),
        (WIDE, shuffled(FEATURES), shuffled(TRUTH[:20]).to_frame()),
        (shuffled(WIDE), FEATURES, TRUTH[:20].to_dict()),
        (
            shuffled(WIDE),
            FEATURES.loc[order],
            TRUTH.where(TRUTH.index < 20)[order].to_numpy(object),
        ),
    ):
        pd.testing.assert_frame_equal(posterior(votes, items, gold), expected, atol=1e-4)


def test_long_votes_find_shuffled_items_and_an_array_follows_the_rows():
    votes = LONG.assign(item=LONG["item"].str[1:].astype(int))
    pd.testing.assert_frame_equal(
        posterior(votes, shuffled(FEATURES)), posterior(votes, FEATURES), atol=1e-4
    )
    order = shuffled(WIDE).index
    pd.testing.assert_frame_equal(
        posterior(WIDE.loc[order], FEATURES.loc[order].to_numpy()),
        posterior(WIDE, FEATURES.to_numpy()),
        atol=1e-4,
    )


def test_minus_one_in_gold_is_no_label():
    model = CrowdModel().fit(
        np.array([[0, 0], [1, 1], [0, 1], [1, -1]]), gold=np.array([-1, -1, 0, -1])
    )
    assert (model.classes_.tolist(), model.labels_.tolist()) == ([0, 1], [0, 1, 0, 1])


def test_a_prior_in_a_list_follows_the_columns_not_the_rows():
    forecasts = pd.DataFrame(
        {
            "item": [1, 2, 3] * 2,
            "worker": list("aaabbb"),
            "label": [None] * 5 + ["dry"],
            "p_wet": [0.7, 0.1, 0.5, 0.6, 0.2, None],
        }
    ).assign(p_dry=lambda table: 1 - table["p_wet"])
    expected = crowdgain.pay(forecasts, prior={"wet": 0.2, "dry": 0.8}).set_index("worker")["score"]
    for rows in (forecasts, forecasts[::-1].reset_index(drop=True)):
        found = crowdgain.pay(rows, prior=[0.2, 0.8]).set_index("worker")["score"]
        assert found.to_dict() == pytest.approx(expected.to_dict())


def test_a_loaded_model_reads_the_same_columns(tmp_path):
    votes = LONG.rename(columns={"label": "pet"}).assign(label="cat")
    model = CrowdModel("lsr", label="pet").fit(votes)
    model.save(tmp_path / "saved")
    exported(tmp_path, Config(objective="lsr", columns={"label": "pet"}), votes=votes)
    assert CrowdModel.load(tmp_path / "saved").get_params()["label"] == "pet"
    for folder in ("saved", "model"):
        assert CrowdModel.load(tmp_path / folder).predict(votes=votes).equals(model.labels_)
    assert CrowdModel.load(tmp_path / "model").predict(votes=LONG).equals(model.labels_)


def test_a_data_set_with_embedded_images(tmp_path):
    import datasets
    from PIL import Image

    images = [Image.new("RGB", (4, 4), (n, 0, 0)) for n in range(60)]
    dataset = datasets.Dataset.from_dict({"image": images, **WIDE.fillna("").to_dict("list")})
    dataset.save_to_disk(tmp_path / "saved")
    dataset.to_parquet(tmp_path / "set.parquet")
    config = Config(objective="majority", export={"formats": ["jsonl", "huggingface"]})
    for number, source in enumerate((dataset, tmp_path / "saved", tmp_path / "set.parquet")):
        staged = exported(tmp_path / str(number), config, votes=source)
        assert staged.manifest["metrics"]["n_votes"] == len(LONG)
        assert any("--image-encoder" in note for note in staged.manifest["notes"])
        written = datasets.load_from_disk(tmp_path / str(number) / "dataset")
        assert written[7]["image"].getpixel((0, 0)) == (7, 0, 0)
