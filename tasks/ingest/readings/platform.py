"""Which of a platform's fields are the item, the worker and the question."""

from crowdgain.tasks.config import is_given
from crowdgain.tasks.ingest.platforms.export import Export
from crowdgain.tasks.ingest.readings import Fields, Reading, identity, wide
from crowdgain.tasks.ingest.readings.layout import Layout
from crowdgain.tasks.ingest.tables import cells, ids, names
from crowdgain.tasks.notes import quoted


def recognise_export(layout: Layout, export: Export) -> Reading:
    given = layout.given
    layout.refuse_missing_fields()
    if export.platform.is_survey and (reading := wide.by_worker(layout)):
        return reading
    if given.sources:
        raise layout.ask(f"this is {export.platform.title}, so --sources does not apply")
    label = given.label or _question(layout, export)
    if len(label) > 1:
        layout.context.notes.warn(
            f"{layout.table.name}: the answers to {_worded(label, export)} are pooled"
        )
    item = given.item or _item(layout, export)
    worker = tuple(field for field in export.workers[:1] if layout[field].counts)
    # Each install calls its only annotator 1, and batches of one model differ in their prompt.
    if not worker or (export.platform.is_local and len(layout[worker[0]].counts) == 1):
        worker = layout.owners_of_files(item) or worker
    return layout.reading(str(given.format), item=item, worker=worker, label=label)


def _worded(questions: Fields, export: Export) -> str:
    wording = {q: f" ({export.wording[q]!r:.80})" for q in questions if export.wording.get(q)}
    return ", ".join(f"{question!r}{wording.get(question, '')}" for question in questions[:8])


def _question(layout: Layout, export: Export) -> Fields:
    """The one that has classes for answers."""
    answered = [field for field in export.questions if layout[field].first is not None]
    if not answered or export.platform.is_survey:
        raise layout.ask("no answer is a choice among classes")
    choices = [f for f in answered if layout[f].is_label_like or not layout[f].is_text]
    questions = tuple([field for field in choices if not names.is_remark(field)] or answered)
    # A question that was renamed between batches still has the same classes.
    is_given = ~layout.table.frame[list(questions)].apply(cells.is_blank)
    has_one_a_file = is_given.groupby(layout.table.file_numbers()).any().sum(axis=1).max() <= 1
    is_renamed = has_one_a_file and len(wide.families(wide.labels_of(layout, questions))) < 2
    if len(questions) > 1 and (export.wording or not is_renamed):
        doubt = f"several questions, {_worded(questions, export)}"
        raise layout.ask(doubt, *({"label": question} for question in questions))
    return questions


def _item(layout: Layout, export: Export) -> Fields:
    """The requester's own id where there is one, since the platform's is new in every batch."""
    table, content = layout.table, layout.table.frame[export.content]
    inputs = [field for field in export.inputs if field in export.content]
    # Label Studio's own id is the one that its users know, unless their items have another.
    uploaded = ["data_id", "input_id"] if is_given(layout.context.data.items) else []
    own = None if export.platform.keeps_ids else names.find(inputs, [*names.ITEM, *uploaded])
    workers = layout.codes(*export.workers) if export.workers else None
    tasks = tuple(field for field in export.content if field.startswith("task."))
    for item in [*([(own,)] if own else []), *export.ids, *(tasks + each for each in export.ids)]:
        if (found := ids.ids_in(table, item)).hasnans:
            continue
        trouble = identity.merged_items(found, table.file_numbers(), workers, content)
        if not trouble:
            return item
        layout.context.notes.say(f"{table.name}: {quoted(item)} is not the item's id: {trouble}")
    # Failing that, the one input that tells the items apart, or else all of them.
    shown = [field for field in export.content if field not in (*tasks, own)] or inputs
    if not (shown := [field for field in shown if layout[field].n_distinct > 1] or shown):
        raise layout.ask("nothing identifies the items")
    most = max(shown, key=lambda field: layout[field].n_distinct)
    is_enough = layout.repeats(*shown) == layout.repeats(most) and not layout[most].has_blanks
    return (most,) if is_enough else tuple(shown)
