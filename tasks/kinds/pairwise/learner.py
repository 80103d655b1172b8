from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from crowdgain.models import doubts
from crowdgain.models.aggregators.workers import Workers
from crowdgain.models.classifiers.outputs import Sigmoids
from crowdgain.models.errors import InputError
from crowdgain.models.fits.fit import Fit
from crowdgain.models.fits.labelling import Labelling
from crowdgain.models.intervals import Z_95
from crowdgain.models.pairwise.fit import PairFit
from crowdgain.models.pairwise.method import train_on_pairs
from crowdgain.models.pairwise.votes import Contest, PairProblem, PairVotes
from crowdgain.models.problem import ClassProblem
from crowdgain.models.settings import Observer, Settings
from crowdgain.models.training.loop import TrainedModels
from crowdgain.models.votes import starts_of
from crowdgain.tasks.encode.encoder import FeatureEncoder
from crowdgain.tasks.encode.view import Prepare, View, ViewContext
from crowdgain.tasks.ingest.inputs import Inputs
from crowdgain.tasks.ingest.tables.cells import places, positions
from crowdgain.tasks.kinds.learner import Doubts, PlainVotes, VoteRows
from crowdgain.tasks.kinds.pairwise.ids import SIDES, parts_of
from crowdgain.tasks.kinds.pairwise.labels import ContestantScores
from crowdgain.tasks.kinds.single.learner import ClassLearner
from crowdgain.tasks.labels import Labels
from crowdgain.tasks.notes import Notes, quoted


@dataclass(frozen=True)
class _Untrained:
    inputs: Contest

    def take(self, items: Tensor) -> Self:
        return replace(self, inputs=self.inputs.take(items))


class PairLearner(ClassLearner):
    problem_type = PairProblem
    fit_type = PairFit
    output: Any = Sigmoids()  # which leaves a score as it is

    def encode_votes(self, rows: VoteRows, classes: Sequence[str]) -> PairVotes:
        frame, item, worker, n_items, n_workers = rows
        order = np.argsort(item * n_workers + worker, kind="stable")
        cell = worker * len(classes) + positions(frame["label"], pd.Index(classes))
        swapped = frame.get("occasion", 0 * frame.index).to_numpy() % 2 == 1
        starts = starts_of(torch.from_numpy(np.bincount(item, minlength=n_items)))
        return PairVotes(
            starts,
            torch.from_numpy(cell[order]),
            n_workers,
            len(classes),
            swapped=torch.from_numpy(swapped[order]),
        )

    def views(self, inputs: Inputs, job: ViewContext, prepare: Prepare) -> dict[str, View]:
        options = job.options
        if options.fine_tune or options.penalty is not None:
            raise InputError(
                "a contestant's score is linear in its features, and its penalty is learned; leave "
                "out --fine-tune and `penalty`"
            )
        listed = inputs.featured.get("items")
        contest = _contest_of(pd.Index(job.ids), listed.ids if listed else None)
        nothing = torch.zeros(len(job.ids), dtype=torch.bool)
        view = View(FeatureEncoder([]), _Untrained(contest), nothing, np.zeros(len(job.ids)))  # type: ignore[arg-type]
        if not (listed and inputs.plans):
            return {"items": view}
        own = prepare(
            listed, inputs.plans["items"], job._replace(ids=pd.Index(contest.names), classes=[])
        )
        order = torch.from_numpy(own.signatures.argsort(kind="stable"))
        untrained: Any = _Untrained(replace(contest, features=own.classifier.inputs, order=order))
        filled = own.filled[contest.left] & own.filled[contest.right]
        return {
            "items": replace(own, classifier=untrained, filled=filled, signatures=view.signatures)
        }

    def train(
        self,
        problem: PairProblem,
        view: View | None,
        settings: Settings,
        observer: Observer,
        audited: Tensor,
    ) -> tuple[TrainedModels, Doubts]:
        assert view
        if not settings.is_linear:
            raise InputError("a contestant's score is linear in its features; leave out --network")
        trained = train_on_pairs(problem, view.classifier.inputs, settings, observer)
        return trained, lambda _, label, __: doubts.of_copies(problem, label)

    def plain_votes(
        self, problem: ClassProblem, labelled: Labelling, classes: list[str]
    ) -> PlainVotes:
        assert isinstance(problem, PairProblem) and labelled.log_ratio is not None
        first = ClassProblem(problem.first_votes, problem.gold).with_sources(problem.sources)
        fit = labelled.fit
        return PlainVotes(
            Workers(first),
            labelled.posterior,
            fit.by_class(labelled.log_ratio),
            fit.prior[None],
            classes,
        )

    def worker_columns(
        self, problem: PairProblem, fit: Fit, confusions: Tensor
    ) -> dict[str, Tensor]:
        assert isinstance(fit, PairFit)
        care = side_bias = torch.full((problem.votes.n_workers,), torch.nan)
        if fit.h_b:
            side_bias, _, care, _ = fit.h_b.in_log_odds()
            care = care / fit.h_b.mean_care(problem.votes).abs()
        n_votes = problem.votes.per_worker.round().long()
        return {"n_votes": n_votes, "care": care, "side_bias": side_bias}

    def ranking(self, fit: Fit) -> pd.DataFrame:
        """The best first. Where there are several groups, the largest is 1, and 0 is no votes."""
        assert isinstance(fit, PairFit)
        own = fit.ranking
        table = pd.DataFrame({"item": pd.array(fit.names, "str"), **_scores(own.score, own.error)})
        for name in ("rank_low", "rank_high", "n_votes", "group"):
            table[name] = getattr(own, name).numpy()
        sizes = table.loc[table["n_votes"] > 0, "group"].value_counts()
        table["group"] = sizes.index.get_indexer(table["group"]) + 1
        table = table.sort_values("score", ascending=False, kind="stable")
        if len(sizes) == 1:
            return table.drop(columns="group").reset_index(drop=True)
        return table.sort_values(
            "group",
            key=lambda group: group.replace(0, len(table)),
            kind="stable",
            ignore_index=True,
        )

    def from_members(
        self, fit: Fit, ids: pd.Index, outputs: pd.Series | None, notes: Notes
    ) -> Tensor | Labels:
        assert isinstance(fit, PairFit)
        if ids.empty and outputs is None:
            raise InputError(
                "this model was trained without features, so it cannot score new contestants; give "
                "it votes, or pairs of its own contestants in the columns `left` and `right`"
            )
        scores = pd.Series(dtype=float) if outputs is None else outputs
        if ids.empty:
            table = pd.DataFrame(_scores(torch.tensor(scores.to_numpy()), fit.ranking.new_error))
            nothing = np.zeros(len(table), np.int64)
            return ContestantScores(
                scores.index, list(table), table.to_numpy(np.float32), nothing, nothing
            )
        contest = _contest_of(ids, None)
        names = pd.Index(contest.names)
        known = places(names, pd.Index(fit.names))
        if len(strangers := names[known < 0].difference(scores.index)):
            notes.warn(
                f"{len(strangers):,} contestants are new to the model and have no features "
                f"({quoted(strangers, 3)}), so they count as average"
            )
        by_features = torch.tensor(scores.reindex(names, fill_value=0).to_numpy(float))
        margins = fit.ranking.differences(contest, torch.from_numpy(known), by_features)
        own_variance = fit.h_b.own_variance if fit.h_b else 0.0
        return fit.log_ratio(margins._replace(variance=margins.variance + own_variance))


def _contest_of(ids: pd.Index, listed: pd.Index | None) -> Contest:
    """The contestants are all those that are compared or `listed`, in the order of their names."""
    parts = parts_of(ids)
    number, compared = pd.factorize(pd.concat([parts[side] for side in SIDES]))
    names = compared.union(compared[:0] if listed is None else listed).sort_values()
    left, right = torch.from_numpy(places(compared, names)[number]).view(2, -1)
    return Contest(left, right, torch.from_numpy(pd.factorize(parts["prompt"])[0]), names.tolist())


def _scores(score: Tensor, error: Tensor) -> dict[str, Any]:
    ends = {"score": score, "score_low": score - Z_95 * error, "score_high": score + Z_95 * error}
    return {name: values.numpy() for name, values in ends.items()}


LEARNER = PairLearner()
