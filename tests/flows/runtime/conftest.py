import pytest

from crowdgain.tasks.disk_store import DiskStore


@pytest.fixture
def small_blocks(tmp_path, monkeypatch):
    """A few hundred votes then go the way of a billion."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CROWDGAIN_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(DiskStore, "min_votes", 0)
    monkeypatch.setattr("crowdgain.tasks.ingest.votes.gather.BLOCK_VOTES", 300)
    monkeypatch.setattr("crowdgain.tasks.ingest.votes.gather.PART_VOTES", 500)
    monkeypatch.setattr("crowdgain.tasks.ingest.files.opener.MAX_LOADED_CELLS", 0)
    monkeypatch.setattr("crowdgain.tasks.ingest.votes.rows.BATCH_CELLS", 1000)
    monkeypatch.setattr("crowdgain.tasks.labels._CELLS_AT_ONCE", 16 * 70)
