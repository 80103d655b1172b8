"""Draw items for an expert to label. Filled in, the sheet is gold."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.models.gold.draw import draw_items, draw_probabilities
from crowdgain.tasks.expert.returned import AUDIT_ID, AUDIT_KEY, POOL, PROBABILITY, marked
from crowdgain.tasks.expert.returned.pools import Hashes, hashes_of, remember_pool
from crowdgain.tasks.expert.returned.shown import Content
from crowdgain.tasks.expert.sheets import blank_sheet
from crowdgain.tasks.ingest.tables.cells import places
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import Notes

_MAX_CELLS = 2**22  # items x classes. A larger pool is first thinned at random.


@dataclass(frozen=True)
class Pool:
    """The items that have no gold label, less those that an expert has skipped."""

    labels: Callable[[], Iterable[Labels]]  # of all the items, a piece at a time
    hashes: Hashes  # of all their ids
    gold: pd.Index
    skipped: pd.Index

    def draw(self, n: int, rng: np.random.Generator) -> tuple[pd.Series, int]:
        """The probability of each of up to `n` drawn items, by its id; and the pool's size."""
        taken = self.gold.append(self.skipped)
        ids, posteriors, doubts = [], [], []
        size = 0
        for piece in self.labels():
            is_free = places(piece.ids, taken) < 0
            size += int(is_free.sum())
            most = max(_MAX_CELLS // len(piece.classes), 2 * n + len(taken))
            kept_share = min(1.0, most / len(self.hashes))
            is_kept = is_free & (rng.random(len(piece)) < kept_share)
            ids.append(piece.ids[is_kept])
            posteriors.append(piece.posterior[is_kept])
            doubts.append(piece.doubt()[is_kept])
        kept = ids[0].append(ids[1:])
        if kept.empty:
            raise InputError("every item has a gold label or was skipped, so none is left to audit")
        probabilities = draw_probabilities(
            np.concatenate(posteriors), np.concatenate(doubts), min(n, len(kept)), rng
        )
        rows = draw_items(probabilities, rng)
        return pd.Series(probabilities[rows] * len(kept) / size, kept[rows]), size


def audit_sheet(pool: Pool, n: int, seed: int, content: Content, notes: Notes) -> pd.DataFrame:
    """`n` items in random order, so the top of a sheet is a sample too."""
    if n < 1 or seed < 0:
        raise InputError("an audit needs n of 1 or more, and a seed of 0 or more")
    n_taken = len(pool.gold) + len(pool.skipped)  # so that a second round is a fresh draw
    drawn, size = pool.draw(n, np.random.default_rng([seed, n, n_taken]))
    if n > size:
        notes.warn(f"only {size:,} items have no gold label, and the sheet has them all")
    sheet, keys = blank_sheet(drawn.index, content, notes)
    pool_name = remember_pool(pool.hashes, hashes_of([pool.gold]), size)
    draw_name = f"{int(hashes_of([drawn.index]).sum()) % 2**32:08x}"
    sheet[AUDIT_ID] = marked(drawn.index)
    sheet[PROBABILITY] = [float(f"{probability:.5g}") for probability in drawn]
    sheet[POOL] = size
    # A spreadsheet may round the probability, so the key has it too, over the average one.
    lifts = drawn * size / len(drawn)
    sheet[AUDIT_KEY] = [
        f"{key}.{position}.{seed}.{pool_name}.{draw_name}x{lift:.4f}"
        for position, (key, lift) in enumerate(zip(keys, lifts, strict=True), 1)
    ]
    return sheet
