"""Draw items at random for an expert to label. Filled in, the sheet is gold."""

import numpy as np
import pandas as pd

from crowdgain.models.errors import InputError
from crowdgain.tasks.ingest.sheets import AUDIT_ID, POOL, PROBABILITY, marked
from crowdgain.tasks.notes import Notes
from crowdgain.tasks.sheets import Content


def audit_sheet(pool: pd.Index, n: int, seed: int, content: Content, notes: Notes) -> pd.DataFrame:
    """`n` of the ids in `pool`, each as likely as the next.

    They are in random order, so the top of a sheet is a random sample too.
    """
    if n < 1 or seed < 0:
        raise InputError("an audit needs n of 1 or more, and a seed of 0 or more")
    if pool.empty:
        raise InputError("every item already has a gold label, so there is nothing to audit")
    if n > len(pool):
        notes.warn(f"only {len(pool):,} items have no gold label, and the sheet has them all")
    # The pool's size is part of the seed, so that a second round is a fresh draw.
    ids = pool[np.random.default_rng([seed, len(pool)]).permutation(len(pool))[:n]]
    own = {AUDIT_ID: marked(ids), PROBABILITY: len(ids) / len(pool), POOL: len(pool)}
    return content.blank_sheet(ids, notes).assign(**own)
