"""The plot of what more votes would add, in the coordinates of its SVG picture."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from crowdgain.tasks.evaluate.outlook import Outlook

WIDTH = 480
HEIGHT = 160
_STEP = 10  # votes
# In points of accuracy. The least is one, so that a gain that is not worth having looks flat.
_TOPS = (1, 2, 4, 6, 10, 20, 40, 60, 100)


class Mark(NamedTuple):
    x: float
    y: float
    n_votes: int
    gain: float  # in points


class Plot(NamedTuple):
    width: int
    height: int
    points: str  # of a polyline
    marks: list[Mark]
    levels: list[tuple[float, float]]  # the height and the gain of each grid line


def plot_of(outlook: Outlook) -> Plot:
    most = outlook.budgets[-1]
    top = next((each for each in _TOPS if each >= 100 * outlook.gain(most)), _TOPS[-1])

    def mark(n_votes: int) -> Mark:
        gain = 100 * outlook.gain(n_votes)
        x = round(WIDTH * n_votes / most, 1)
        y = round(HEIGHT * (1 - gain / top), 1)
        return Mark(x, y, n_votes, gain)

    curve = map(mark, range(0, most + 1, _STEP))
    return Plot(
        width=WIDTH,
        height=HEIGHT,
        points=" ".join(f"{each.x},{each.y}" for each in curve),
        marks=list(map(mark, outlook.budgets)),
        levels=[(HEIGHT * (1 - share), top * share) for share in (0, 0.5, 1)],
    )
