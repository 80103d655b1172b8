"""What a step recognised and what it wants the user to check."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from crowdgain.tasks.notes.display import Lines
from crowdgain.tasks.notes.vote_account import VoteAccount


@dataclass
class Notes:
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)  # the settings that had an effect, by name
    votes: VoteAccount = field(default_factory=VoteAccount)

    def say(self, fact: str) -> None:
        if fact not in self.facts:
            self.facts.append(fact)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def plus(self, later: Notes) -> Notes:
        """These facts and warnings and a later step's, in new notes."""
        facts = list(dict.fromkeys(self.facts + later.facts))
        warnings = list(dict.fromkeys(self.warnings + later.warnings))
        return replace(self, facts=facts, warnings=warnings)

    def add(self, other: Notes) -> None:
        """Take over what was noted apart, such as in another process."""
        self.facts = list(dict.fromkeys(self.facts + other.facts))
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))
        self.used |= other.used
        self.votes.read += other.votes.read
        self.votes.dropped += other.votes.dropped

    def account_for_votes(self, n_used: int) -> None:
        """Call this once all the votes are read and tidied."""
        self.votes.used = n_used
        if self.votes.unexplained:
            self.warn(
                f"the votes do not add up, by {abs(self.votes.unexplained):,}. That is a fault in "
                f"crowdgain; check the column n_votes before you use the labels"
            )

    def what_was_read(self) -> list[str]:
        """The facts, and then what became of the votes."""
        return [*self.facts, self.votes.in_words()] if self.votes.used else self.facts

    def lines(self) -> Lines:
        return [
            *(("Read", f) for f in self.what_was_read()),
            *(("Warning", w) for w in self.warnings),
        ]


def quoted(values: Iterable[object], most: int = 8, width: int = 40) -> str:
    """The first few values, quoted and cut short, for a one-line message."""
    listed = list(values)
    shown = ", ".join(repr(str(value)[:width]) for value in listed[:most])
    return shown + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean `{close[0]}`?)" if close else ""
