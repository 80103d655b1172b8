"""The round trip through a real Label Studio. `make test-label-studio` installs one for it."""

import json
import os
import shutil
import subprocess
import urllib.request

import pandas as pd
import pytest
from helpers import free_port, ingested, pets, published, running, wait_for_url

from crowdgain.cli import main
from crowdgain.tasks.config import Config

PROGRAM = os.environ.get("LABEL_STUDIO") or shutil.which("label-studio")
TOKEN = "0123456789abcdef0123456789abcdef01234567"
CLASSES = {"cat": "=cat", "dog": "dög, big", "owl": "$owl"}
pytestmark = [
    pytest.mark.skipif(not PROGRAM, reason="Label Studio is not installed"),
    pytest.mark.server,
    pytest.mark.xdist_group("label-studio"),
]


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    folder = tmp_path_factory.mktemp("label-studio")
    port = free_port()
    command = [PROGRAM, "start", "--no-browser", "--internal-host", "127.0.0.1"]
    command += ["--port", str(port), "--data-dir", str(folder), "--enable-legacy-api-token"]
    command += ["--username", "user@example.com", "--password", TOKEN, "--user-token", TOKEN]
    offline = {
        "COLLECT_ANALYTICS": "false",
        "LATEST_VERSION_CHECK": "false",
        "SENTRY_DSN": "",
        "FRONTEND_SENTRY_DSN": "",
        "HOME": str(folder),
    }

    def api(path, body=None):
        headers = {"Authorization": f"Token {TOKEN}", "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        asked = urllib.request.Request(f"http://127.0.0.1:{port}/api/{path}", data, headers)
        with urllib.request.urlopen(asked, timeout=60) as reply:
            return reply.read()

    with running(command, env=os.environ | offline, stdout=subprocess.DEVNULL):
        wait_for_url(f"http://127.0.0.1:{port}/health")
        yield api


@pytest.mark.parametrize(
    ("command", "task"), [("next", "single"), ("next", "multilabel"), ("audit", "single")]
)
def test_every_export_comes_back_onto_the_same_items(command, task, call, tmp_path):
    votes, _, truth = pets(60)
    ids = {f"i{n}": "00" * (n % 2) + str(n // 2) + " 🐈" * (n % 5 == 0) for n in range(60)}
    truth = truth.map(CLASSES).rename(ids)
    votes.replace({"item": ids, "label": CLASSES}).to_csv(tmp_path / "votes.csv", index=False)
    items = pd.DataFrame({"item": truth.index, "the text": "<b>the pet numbered " + truth.index})
    items.to_csv(tmp_path / "items.csv", index=False)
    files = {role: str(tmp_path / f"{role}.csv") for role in ("votes", "items")}
    config = Config(**files, task=task, objective="majority", classes=list(CLASSES.values()))
    published(tmp_path / "out", config)
    main([command, str(tmp_path / "out"), "--n", "20", "--out", str(tmp_path / "tasks.json")])

    labeling = {"title": "pets", "label_config": (tmp_path / "tasks.xml").read_text()}
    project = json.loads(call("projects", labeling))["id"]
    call(f"projects/{project}/import", json.loads((tmp_path / "tasks.json").read_text()))
    expected = {}
    for number, each in enumerate(json.loads(call(f"tasks?project={project}"))["tasks"][:16]):
        item = each["data"]["item"]
        chosen = sorted({truth[item], "$owl"}) if task == "multilabel" else [truth[item]]
        result = {"from_name": "label", "to_name": "input_0", "type": "choices"}
        answer = {"result": [result | {"value": {"choices": chosen}}]}
        if number:
            expected[item] = chosen
        else:
            answer = {"result": [], "was_cancelled": True}
        call(f"tasks/{each['id']}/annotations", answer)

    def as_lists(labels, kind):
        values = kind.as_values(labels).items()
        return {item: sorted(each) if task == "multilabel" else [each] for item, each in values}

    for name, ending in {"JSON": "json", "JSON_MIN": "json", "CSV": "csv", "TSV": "tsv"}.items():
        export = tmp_path / f"export.{ending}"
        export.write_bytes(call(f"projects/{project}/export?exportType={name}"))
        inputs = ingested(config, gold=export)
        assert as_lists(inputs.gold, inputs.kind) == expected, name
        if command == "next":
            inputs = ingested(config, votes=[files["votes"], export])
            added = inputs.votes[inputs.votes["worker"] == "1"].set_index("item")
            assert as_lists(added["label"], inputs.kind) == expected, name
            assert (len(inputs.ids), len(inputs.votes)) == (60, len(votes) + len(expected))
            assert not [w for w in inputs.notes.warnings if export.name in w or "add up" in w]
