"""Zooniverse's classification export."""

from collections import defaultdict

from crowdgain.tasks.ingest.context import Context
from crowdgain.tasks.ingest.platforms.answers import Answers, Platform, Record
from crowdgain.tasks.ingest.tables import Table, names
from crowdgain.tasks.ingest.tables.nesting import first_at, object_of, objects_within, parsed

# Such fields of a subject are hidden from the volunteers, and often hold the answer.
_HIDDEN = ("#", "//", "!", "retired")


def _matches(table: Table) -> bool:
    return {"classification_id", "annotations", "subject_ids"} <= set(table.columns)


def _answers(table: Table, context: Context) -> Answers:
    """A task that was reworded is two questions, such as `T0@7.4` and `T0@3.1`."""
    # T0 is another question in each workflow.
    workflows = table.frame.filter(["workflow_id"]).astype("str")
    has_several = (workflows.nunique() > 1).any()
    records = []
    versions: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    wordings = {}
    for row, cells in table.records():
        answers = {}
        workflow = f"{cells['workflow_id']}/" if has_several else ""
        for entry in objects_within(parsed(cells["annotations"])):
            # A combo only holds other tasks, and a drawing is no class.
            if "task" in entry and first_at(entry, "value.0.task", "value.0.tool") is None:
                task = f"{workflow}{entry['task']}"
                wording = str(entry.get("task_label") or "")
                answers[task, names.plain(wording)] = entry.get("value")
                wordings[task, names.plain(wording)] = wording
                versions[task][names.plain(wording)].add(f"@{cells.get('workflow_version')}")
        subject = object_of(first_at(cells, f"subject_data.{cells['subject_ids']}"))
        inputs = {name: cell for name, cell in subject.items() if not name.startswith(_HIDDEN)}
        records.append(Record(row, cells["subject_ids"], cells.get("user_name"), answers, inputs))
    newest = {(t, w): max(versions[t][w], key=names.natural_order) for t, w in wordings}
    order = sorted(wordings, key=lambda key: names.natural_order(newest[key]), reverse=True)
    named = {key: key[0] + (newest[key] if len(versions[key[0]]) > 1 else "") for key in order}
    records = [r._replace(answers={named[k]: r.answers[k] for k in r.answers}) for r in records]
    found = Answers.of(records, "subject_ids", "user_name")
    by_name = {name: wordings[key] for key, name in named.items()}
    return found._replace(questions=found.questions[list(by_name)], wording=by_name)


PLATFORM = Platform("a Zooniverse export", _matches, _answers, keeps_ids=True)
