"""How well each source did, as far as anything but its own votes can show."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from crowdgain.models import constants
from crowdgain.models.fits.fit import Fit
from crowdgain.models.sources.agreement import share_beside, worker_statistics
from crowdgain.models.sources.guessing import find_guessing
from crowdgain.tasks.encode import EncodedData
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.tables.set_text import sets_in_words
from crowdgain.tasks.kinds.learner import PlainVotes
from crowdgain.tasks.sources.checks import GOOD, POOR, UNCHECKED, check_sources, near_chance
from crowdgain.tasks.train import TrainingResult

SPAMMER = "likely spammer"
COPY = "likely copy"
_AGAINST_OUR_LABELS = ("accuracy", "skill", "guessing", "peer_skill", "precision", "recall")
_MANY_VOTES = 100


@dataclass(frozen=True)
class WorkerReview:
    table: pd.DataFrame
    confusions: Tensor  # expected counts, workers x classes x labels; empty when too large
    classes: list[str]  # of those

    @property
    def is_poor(self) -> pd.Series:
        return self.table["flag"].isin([SPAMMER, POOR])

    @property
    def metrics(self) -> dict[str, float]:
        flags = self.table["flag"]
        is_unchecked = self.table["finding"] == UNCHECKED
        is_unjudged = ~self.table["judged"] & (flags == "") & ~is_unchecked
        return {
            "n_workers": len(flags),
            "n_workers_guessing": int(self.is_poor.sum()),
            "n_workers_copying": int((flags == COPY).sum()),
            "n_workers_unjudged": int(is_unjudged.sum()),
            "n_workers_unchecked": int(is_unchecked.sum()),
        }


def judge_workers(trained: TrainingResult, plain: PlainVotes, inputs: Inputs) -> WorkerReview:
    data = trained.data
    names = data.schema.workers
    table, confusions = _by_other_votes(data, trained.model.fit, plain)
    gives_class = data.problem.named_classes.by_worker[: len(names)] > 0
    table["labels"] = sets_in_words(gives_class.numpy(), pd.Index(data.schema.classes))
    table = _with_checks(table, check_sources(inputs).reindex(names).reset_index(drop=True))
    return WorkerReview(table, confusions, plain.classes)


def _by_other_votes(data: EncodedData, fit: Fit, plain: PlainVotes) -> tuple[pd.DataFrame, Tensor]:
    """With our labels standing in for the truth, except where a source alone made them."""
    votes = plain.voters.problem.votes
    sources = plain.voters.problem.sources
    names = data.schema.workers
    n = len(names)  # the tensors have one more, who stands for new workers
    is_rule = sources.is_rule.clone()
    is_rule[:n] |= torch.from_numpy(names.isin(data.schema.reading["functions"]))

    columns = worker_statistics(votes, plain.posterior)
    confusions = columns.pop("confusion")
    by_skill = plain.voters.by_skill(plain.posterior, plain.log_ratio, plain.balance, is_rule)
    guessing = find_guessing(by_skill, votes.per_worker > 0)
    chance = votes.by_worker @ votes.mean(plain.posterior) / votes.per_worker
    # A one-class source never varies, so its skill is its lead over guessing.
    lead = (columns["accuracy"] - chance) / (1 - chance + 1e-9)
    columns["skill"] = guessing.skill.where(is_rule, lead.where(votes.one_class, columns["skill"]))
    of_rule = chance + guessing.skill * (1 - chance)
    columns["accuracy"] = of_rule.where(is_rule, columns["accuracy"])
    has_features = plain.log_ratio is not None and bool(plain.log_ratio.any())
    is_checked = (columns["overlap"] > 0) | has_features
    if is_rule.any():
        is_beside_workers = share_beside(votes, ~is_rule) >= constants.CHECKING_COVERAGE
        is_checked = is_beside_workers.where(is_rule, is_checked)

    original = sources.original[:n].numpy()
    table = pd.DataFrame({"worker": names} | {k: v[:n].numpy() for k, v in columns.items()})
    is_person = names.isin(data.schema.reading["sheet_workers"])
    table["kind"] = np.where(is_rule[:n].numpy() & ~is_person, "rule", "worker")
    table["flag"] = ""
    table["copy_of"] = names[original].where(original != np.arange(n), "")
    table["guessing"] = guessing.probability[:n].numpy()
    table["judged"] = (guessing.judged & is_checked)[:n].numpy()
    for name, values in data.learner.worker_columns(data.problem, fit, confusions).items():
        table[name] = values[:n].numpy()
    table["peer_skill"] = guessing.skill[:n].numpy()
    table.loc[~is_checked[:n].numpy(), table.columns.intersection(_AGAINST_OUR_LABELS)] = np.nan
    return table, confusions[:n]


def _with_checks(table: pd.DataFrame, checks: pd.DataFrame) -> pd.DataFrame:
    """Known labels have the last word, since the other votes may share a mistake."""
    is_good = checks["finding"] == GOOD
    is_poor = checks["finding"] == POOR
    is_copy = table["copy_of"] != ""
    is_guessing = (table["guessing"] > constants.FLAG_PROBABILITY) & ~is_good
    checked_skill = (checks["checked_accuracy"] - checks["chance"]) / (1 - checks["chance"] + 1e-9)
    is_unmeasured = table["accuracy"].isna() | (is_poor & (table["kind"] == "rule"))
    return table.assign(
        accuracy=table["accuracy"].mask(is_unmeasured, checks["checked_accuracy"]),
        skill=table["skill"].mask(is_unmeasured, checked_skill),
        flag=np.select([is_guessing & ~is_copy, is_poor, is_copy], [SPAMMER, POOR, COPY], ""),
        judged=table["judged"] | is_good | is_poor,
        **checks.drop(columns="finding"),
        finding=_findings(table, checks, is_guessing),
    )


def _findings(
    table: pd.DataFrame, checks: pd.DataFrame, is_guessing: pd.Series
) -> NDArray[np.str_]:
    """The other votes clear a source only if its checked votes do not look like guesses."""
    by_checks = checks["finding"]
    looks_guessed = (checks["n_checked"] >= constants.MIN_CHECKED) & (
        checks["checked_accuracy"] < near_chance(checks["chance"])
    )
    checks_decide = by_checks.isin([GOOD, POOR]) | table["guessing"].isna()
    checks_decide |= looks_guessed & ~is_guessing
    return np.select(
        [checks_decide, is_guessing, table["judged"], table["n_votes"] < _MANY_VOTES],
        [by_checks.to_numpy(str), POOR, GOOD, "too few votes to tell"],
        "close to chance",
    )
