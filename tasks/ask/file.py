"""The file of votes that `crowdgain ask` writes."""

from pathlib import Path

from crowdgain.models.errors import InputError
from crowdgain.tasks.ask.cache import AnswerCache
from crowdgain.tasks.digests import file_digest
from crowdgain.tasks.export.tables import check_table_path, write_table
from crowdgain.tasks.ingest.votes.asked import AskedVotes
from crowdgain.tasks.kinds import Kind


def check_replaceable(out: Path) -> None:
    """A file of that name may well hold people's votes, which cannot be asked for again."""
    check_table_path(out)
    if out.exists() and out.stat().st_size and not AnswerCache().get(file_digest(out)):
        raise InputError(
            f"{out} is not as `crowdgain ask` wrote it, and would be lost; move it, or give "
            f"another --out"
        )


def write_votes(asked: AskedVotes, kind: Kind, out: Path) -> None:
    write_table(asked.for_file(kind), out)
    AnswerCache().put({file_digest(out): "written by ask"})
