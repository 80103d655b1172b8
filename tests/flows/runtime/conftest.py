import pytest

from crowdgain.tasks.disk_store import DiskStore


@pytest.fixture
def small_blocks(tmp_path, monkeypatch):
    """A few hundred votes then go the way of a billion."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CROWDGAIN_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(DiskStore, "least_votes", 0)
    monkeypatch.setattr("crowdgain.tasks.ingest.blocks.read.BLOCK_VOTES", 400)
    monkeypatch.setattr("crowdgain.tasks.ingest.files.large_csv.CHUNK_BYTES", 1000)
    monkeypatch.setattr("crowdgain.tasks.labels._CELLS_AT_ONCE", 16 * 70)
