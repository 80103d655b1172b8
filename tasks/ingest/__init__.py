"""The first step: read and check everything that a run needs. It does not import torch."""

from crowdgain.models.settings import Spread, in_process
from crowdgain.models.store import Store
from crowdgain.models.threads import threads_for
from crowdgain.tasks.config import DataSettings
from crowdgain.tasks.ingest.blocks import VoteBlocks
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.with_votes import read_with_votes
from crowdgain.tasks.ingest.without_votes import read_without_votes
from crowdgain.tasks.kinds import kind_of


@threads_for()
def ingest(data: DataSettings, spread: Spread = in_process, store: Store | None = None) -> Inputs:
    """With a `store`, many votes are read into it and not into memory."""
    if not kind_of(data).takes_votes:
        return read_without_votes(data)
    inputs = read_with_votes(data, spread, store)
    if _one_vote_at_most(inputs):
        inputs.notes.warn(
            "every item has one vote at most, so the workers' accuracy is not identifiable from "
            "the votes. It is learned from the features if they predict the votes, and is "
            "otherwise assumed to be 75%"
        )
    return inputs


def _one_vote_at_most(inputs: Inputs) -> bool:
    votes = inputs.votes
    if isinstance(votes, VoteBlocks):
        return len(votes) == votes.n_voted
    voters = votes[["item", "worker"]].drop_duplicates() if "probability" in votes else votes
    return len(voters) <= len(inputs.ids) and voters["item"].is_unique
