"""Write a sheet for a spreadsheet or for Label Studio."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.expert.sheets.formats.label_studio import write_label_studio
from crowdgain.tasks.expert.sheets.formats.question import Prompt, Written
from crowdgain.tasks.expert.sheets.formats.spreadsheet import write_csv, write_workbook


class _Format(NamedTuple):
    write: Callable[[pd.DataFrame, Prompt, Path], Written]
    endings: tuple[str, ...]  # of the sheet, and of any file that goes beside it


_FORMATS = {
    "csv": _Format(write_csv, (".csv",)),
    "xlsx": _Format(write_workbook, (".xlsx",)),
    "label-studio": _Format(write_label_studio, (".json", ".xml")),
}


@dataclass(frozen=True)
class SheetFile:
    path: Path
    format: _Format

    @classmethod
    def at(cls, path: Path, format_name: str | None) -> Self:
        """Without a format's name, the ending decides."""
        ending = path.suffix.lower()
        usual = next((each for each in _FORMATS.values() if each.endings[0] == ending), None)
        chosen = _FORMATS[format_name] if format_name else usual
        if chosen is None:
            raise InputError(f"{path}: --out ends in .csv, .xlsx, or .json for Label Studio")
        if chosen.endings[0] != ending:
            raise InputError(
                f"{path}: with --format {format_name}, --out ends in {chosen.endings[0]}"
            )
        for each in (path, *map(path.with_suffix, chosen.endings[1:])):
            if each.exists():
                raise InputError(
                    f"{each}: it exists, and may hold someone's work; choose another --out"
                )
        return cls(path, chosen)

    def write(self, sheet: pd.DataFrame, question: Prompt) -> Written:
        """All of its files appear whole, or none does."""
        try:
            return self.format.write(sheet, question, self.path)
        except BaseException:
            for ending in self.format.endings[1:]:
                self.path.with_suffix(ending).unlink(missing_ok=True)
            raise
