"""Account for every vote: each one that is read is used, or dropped for a stated reason."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any


@dataclass
class VoteAccount:
    """The three counts are taken at different places, so a vote that is lost between them shows."""

    read: int = 0
    used: int = 0
    dropped: Counter[str] = field(default_factory=Counter)  # by reason, such as `repeated votes`

    @property
    def unexplained(self) -> int:
        return self.read - self.used - self.dropped.total()

    def in_words(self) -> str:
        reasons = [f"{count:,} {reason}" for reason, count in (+self.dropped).items()]
        return " + ".join([f"{self.read:,} votes read = {self.used:,} used", *reasons])

    def as_dict(self) -> dict[str, Any]:
        return {"read": self.read, "used": self.used, "dropped": dict(+self.dropped)}
