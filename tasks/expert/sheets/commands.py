"""`crowdgain audit` and `crowdgain next`. Each returns what to tell the user."""

import shlex
from pathlib import Path

from crowdgain.tasks.expert.images import Images
from crowdgain.tasks.expert.returned.pools import hashes_of
from crowdgain.tasks.expert.sheets.audit import Pool, audit_sheet
from crowdgain.tasks.expert.sheets.folder import FinishedRun
from crowdgain.tasks.expert.sheets.formats import SheetFile
from crowdgain.tasks.expert.sheets.formats.question import Prompt
from crowdgain.tasks.expert.sheets.next_round import most_in_need, next_sheet
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.notes.display import Lines


def audit_run(folder: Path, out: SheetFile, n: int, seed: int | None, items: list[str]) -> Lines:
    run = FinishedRun.open(folder, items)
    notes = Notes()
    pool = Pool(run.labels, hashes_of(run.ids()), run.gold_ids(), run.skipped_ids())
    seed = run.manifest["seed"] if seed is None else seed
    content = run.content(notes)
    sheet = audit_sheet(pool, n, seed, content, notes)
    prompt = Prompt("audit", run.classes, run.kind.takes_sets, Images(content))
    steps, filled, warnings = out.write(sheet, prompt)
    notes.warnings += warnings
    steps.append(f"then {run.step_with_gold(filled)}")
    drawn = f"{len(sheet):,} items, drawn at random with more of the doubtful and the rare"
    return _lines(notes, f"{out.path}: {drawn}", steps)


def next_run(folder: Path, out: SheetFile, n: int, items: list[str]) -> Lines:
    run = FinishedRun.open(folder, items)
    notes = Notes()
    workers = run.workers()
    ids = most_in_need(run.labels(), n, run.gold_ids(), notes)
    content = run.content(notes)
    sheet = next_sheet(ids, run.votes_on(ids, notes), workers, content, notes)
    prompt = Prompt("next", run.classes, run.kind.takes_sets, Images(content))
    steps, filled, warnings = out.write(sheet, prompt)
    notes.warnings += warnings
    votes = shlex.join([*run.data.votes, filled])
    steps.append(f"then run again with all the votes: --votes {votes}")
    if "n_audited" in run.manifest.get("metrics", {}):
        steps.append("audited items get no more votes, so the audit will not show what these add")
    steps.append("if an expert labelled them, give it as --gold instead")
    return _lines(notes, f"{out.path}: the {len(sheet):,} items that most need a vote", steps)


def _lines(notes: Notes, written: str, steps: list[str]) -> Lines:
    return [*notes.lines(), ("Files", written), *(("Next", step) for step in steps)]
