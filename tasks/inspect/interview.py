"""`crowdgain inspect` in a terminal: where a reading is in doubt, ask which column is which."""

from crowdgain.models.errors import InputError
from crowdgain.tasks.config import DataSettings, as_fields
from crowdgain.tasks.ingest.readings import Keywords, with_keywords
from crowdgain.tasks.ingest.readings.flags import as_flags
from crowdgain.tasks.ingest.readings.layout import Question
from crowdgain.tasks.inspect import inspect_votes
from crowdgain.tasks.notes import quoted
from crowdgain.tasks.notes.display import printable

_HOW = """Answer with a name or a number, or with several and commas between them.
The item is `row.number` if each row is one. The worker is `path.1` if each has a file, and `none`
if each has a column or nobody is named. Press Ctrl-C to stop."""
_PROMPTS = {"item": "names the item", "worker": "names the worker", "label": "holds the vote"}


def interview(data: DataSettings, question: Question) -> str:
    """What the votes are with the user's answers, and the flags that say the same."""
    fields = list(question.examples)
    print(printable(question.doubt), end=".\n\n")
    for number, field in enumerate(fields, 1):
        print(printable(f"{number:>4}  {field:<24} {quoted(question.examples[field], width=24)}"))
    print(f"\n{_HOW}\n")
    # An offer that looks inside the records, or at a query's result, names other fields.
    plain = (each for each in question.readings if set(each) <= set(_PROMPTS))
    suggested: Keywords = next(plain, {})
    while True:
        try:
            answers = {role: _ask(role, fields, suggested) for role in _PROMPTS}
        except EOFError:
            raise question from None
        keywords = _as_keywords(answers)
        try:
            shown = inspect_votes(with_keywords(data, keywords))
        except InputError as error:
            print(f"\n{printable(getattr(error, 'doubt', str(error)))}. Please try again.\n")
        else:
            return f"\n{shown}\n\n# The same as flags:\n{printable(as_flags(keywords))}"


def _ask(role: str, fields: list[str], suggested: Keywords) -> list[str]:
    """An answer that is both a name and a number is the name, as in a file without a header."""
    default = list(as_fields(suggested.get(role)))
    hint = f" [{printable(','.join(default))}]" if default else ""
    answer = input(f"Which column {_PROMPTS[role]}?{hint} ").strip()
    known = {str(number): field for number, field in enumerate(fields, 1)}
    known |= {"none": ""} | dict(zip(fields, fields, strict=True))
    parts = [answer] if answer in known else map(str.strip, answer.split(","))
    return list(filter(None, (known.get(part, part) for part in parts))) if answer else default


def _as_keywords(answers: Keywords) -> Keywords:
    keywords = {role: named for role, named in answers.items() if named}
    if answers["worker"]:
        return keywords
    if len(answers["label"]) > 1:
        return {"sources": keywords.pop("label"), **keywords}
    return keywords | {"format": "anonymous"}
