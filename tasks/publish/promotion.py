"""Publish a run that MLflow has: its files, its model version and the champion, or none of them."""

import json
import shutil
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import Config
from crowdgain.tasks.config.keys import differing_keys, validated, value_at
from crowdgain.tasks.export.summary import file_lines
from crowdgain.tasks.export.tables import write_table
from crowdgain.tasks.labels import FORMAT_VERSION
from crowdgain.tasks.labels.files import ONE_FILE
from crowdgain.tasks.model.files import CLASSIFIER, read_model_files, reading
from crowdgain.tasks.notes import quoted
from crowdgain.tasks.notes.display import Lines, without_secrets
from crowdgain.tasks.publish import MANIFEST, Workspace, files_in, workspace
from crowdgain.tasks.publish.history import keep_published, kept_versions
from crowdgain.tasks.publish.verdict import accept_by_hand
from crowdgain.tasks.track.models import download_model
from crowdgain.tasks.track.registry import as_champion, check_registrable, download_run


def promote(config: Config, run_id: str) -> Lines:
    """Returns what to tell the user."""
    name = config.tracking.model_name
    check_registrable(name)
    with workspace(config.out_path(), []) as space:
        logged = Workspace(space.scratch / "run")
        model_uri = download_run(run_id, logged.out)
        manifest = logged.published()
        if not manifest or not (logged.out / ONE_FILE).exists():
            raise InputError(
                f"MLflow has no labels or no manifest of the run {run_id}, as with labels in parts "
                f"or a run that an earlier release held back; publish with `crowdgain run CONFIG`"
            )
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"a later release made the run {run_id}; upgrade crowdgain")
        lacking = _stage(logged, download_model(model_uri, space.scratch), space)
        manifest.pop("lost", None)  # whoever promotes has accepted the losses so far
        space.check_free(files_in(space.staging))
        with as_champion(name, run_id, model_uri, space.published) as version:
            space.publish(manifest | {"model_version": version})
        accept_by_hand(space, manifest.get("fingerprint"))
        if config.schedule.keep and version not in kept_versions(space.out):
            keep_published(space, str(version), config.schedule.keep)
        lines = file_lines(space.out, space.published())
    lines.append(("Model", f"version {version} is now models:/{name}@champion"))
    if lacking:
        lines.append(("Warning", f"MLflow does not have this run's {quoted(lacking)}"))
    return lines + _differences(config, manifest)


def _stage(logged: Workspace, model: Path, space: Workspace) -> list[str]:
    """Put the run's files together again. Returns the names of those that are lost."""
    with reading(model):
        read_model_files(model)  # which checks them against their digests
    shutil.copytree(model, logged.out / "model", dirs_exist_ok=True)
    if (model / CLASSIFIER).exists():
        shutil.copytree(model / CLASSIFIER, logged.out / CLASSIFIER, dirs_exist_ok=True)
    with pq.ParquetFile(logged.out / ONE_FILE) as labels:
        groups = map(labels.read_row_group, range(labels.num_row_groups))
        write_table(groups, logged.out / "labels.csv")
    names = logged.listed_files() - {MANIFEST}
    if logged.published().get("changes_since", "") != space.published().get("mlflow_run_id"):
        names.discard("changes.csv")  # they are from other labels than those that it now replaces
    present = {name for name in names if (logged.out / name).is_file()}
    for name in present:
        (space.staging / name).parent.mkdir(parents=True, exist_ok=True)
        (logged.out / name).rename(space.staging / name)
    return sorted(names - present)


def _differences(config: Config, manifest: dict[str, Any]) -> Lines:
    if "config" not in manifest:  # earlier releases recorded none
        return []
    of_run = validated(Config, manifest["config"], "the run's config")
    own = validated(Config, without_secrets(config.model_dump()), "the config")
    settings = [
        f"{key}: {json.dumps(value_at(of_run, key))}" for key in differing_keys(of_run, own)
    ]
    if not settings:
        return []
    advice = "the config differs from this run's. So that later runs are made in the same way, set"
    return [("Next", text) for text in (advice, *settings)]
