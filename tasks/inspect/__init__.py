"""`crowdgain inspect`: what would be read, without training or servers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import pandas as pd
import yaml

from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.disk_store import DiskStore
from crowdgain.tasks.ingest.inputs import ColumnRoles
from crowdgain.tasks.ingest.pipeline import ingest
from crowdgain.tasks.ingest.readings import Reading, in_sections
from crowdgain.tasks.ingest.tables import set_text
from crowdgain.tasks.ingest.votes.blocks import at_hand, count_by, count_voted, votes_in_words
from crowdgain.tasks.notes import quoted
from crowdgain.tasks.notes.display import as_text, printable
from crowdgain.tasks.sources.table import source_lines

_MAX_FILES, _MAX_CLASSES, _FIRST_VOTES = 3, 20, 6


def inspect_votes(data: DataSettings) -> str:
    inputs = ingest(data, store=DiskStore())
    votes, lines = inputs.votes, [("Read", fact) for fact in inputs.notes.what_was_read()]
    for layout in inputs.layouts[:_MAX_FILES]:
        by_role = defaultdict(list)
        for column, role in layout.roles.items():
            by_role[role].append(column)
        lines += [("Columns", f"{layout.name}:")] * (len(inputs.layouts) > 1)
        lines += [
            ("Columns", f"{quoted(columns, 12)}: {role}") for role, columns in by_role.items()
        ]
    by_label = count_by(votes, "label")
    lines.append(("Counts", votes_in_words(votes, inputs.classes)))
    if unvoted := len(inputs.ids) - count_voted(votes):
        lines.append(("Counts", f"{unvoted:,} more items have no votes"))
    counts = pd.Series(
        by_label.to_numpy() @ set_text.membership(by_label.index, inputs.classes)[:, :-1],
        inputs.classes,
    )
    shown = counts.sort_values(ascending=False, kind="stable")[:_MAX_CLASSES]
    lines += [("Classes", f"{name!r}: {count:,.0f} votes") for name, count in shown.items()]
    lines += [("Classes", f"and {len(counts) - len(shown):,} more")] * (len(counts) > len(shown))
    head = at_hand(votes).head(_FIRST_VOTES)
    if inputs.kind.has_members:
        head = inputs.kind.votes_table(head).drop(columns="item")
    first = head.assign(label=head["label"].astype("str").map(set_text.shown)).to_string(
        index=False, max_colwidth=40
    )
    lines += [("Votes", row) for row in first.split("\n")]
    lines += source_lines(inputs)
    lines += [("Warning", warning) for warning in inputs.notes.warnings]
    return "\n\n".join([as_text(lines), *_as_yaml(inputs.layouts)])


def _as_yaml(layouts: Sequence[ColumnRoles]) -> Iterator[str]:
    """Files that are read in different ways each get their own."""
    first_files: dict[Reading, ColumnRoles] = {}
    for layout in layouts:
        first_files.setdefault(layout.reading, layout)
    for reading, layout in first_files.items():
        keywords = reading.keywords()
        of_file = f" of {printable(layout.name)}" if len(first_files) > 1 else ""
        text = yaml.safe_dump(in_sections(keywords), sort_keys=False, allow_unicode=True)
        yield f"# The reading{of_file}, to paste into a config:\n{text.rstrip()}"
