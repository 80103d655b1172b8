"""One class an item, found from two sets of features with no votes. `--view-b` chooses it."""

from crowdgain.tasks.kinds.single import Single


class TwoViews(Single):
    takes_votes = False


KIND = TwoViews()
