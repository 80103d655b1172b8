import pandas as pd
import pytest

from crowdgain.tasks.ask import Questions
from crowdgain.tasks.config.file import load_config


@pytest.fixture
def configure(tmp_path, monkeypatch):
    """Writes the items and a guideline, and returns their config. Each test has a new cache."""
    monkeypatch.setenv("CROWDGAIN_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "guideline.md").write_text("Which animal is it?\n")

    def config(url, items, top=None, **options):
        if isinstance(items, list):
            items = pd.DataFrame({"item": [f"i{n}" for n in range(len(items))], "text": items})
        items.to_csv(tmp_path / "items.csv", index=False)
        ask = {"models": "big", "guideline": "guideline.md", "base_url": url} | options
        return load_config(
            {"items": "items.csv", "classes": ["cat", "dog"], "ask": ask} | (top or {})
        )

    return config


@pytest.fixture
def ask(configure):
    return lambda *arguments, **options: Questions([configure(*arguments, **options)]).ask()[0]
