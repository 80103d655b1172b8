"""Simulated labelling jobs of many kinds. A job's number is its seed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from crowdgain.models.simulation import blobs, noisy

Array = np.ndarray


@dataclass(frozen=True)
class Job:
    name: str
    kind: str
    features_are: str  # none, useless, weak or strong
    n_classes: int
    matrix: Array  # items x sources; -1 is no vote
    truth: Array
    features: Array | None


@dataclass(frozen=True)
class _Draw:
    n_classes: int
    truth: Array
    matrix: Array
    cues: Array | None = None  # what misleads the sources, and shows in the features too


def _truth(rng: Generator, k: int, dominant: bool = False) -> Array:
    balance = rng.dirichlet(np.full(k, rng.choice([2.0, 8.0, 100.0])))
    balance = 0.9 * balance + 0.1 / k
    if dominant:
        share = rng.uniform(0.8, 0.96)
        balance = (1 - share) * balance + share * np.eye(k)[rng.integers(k)]
    return rng.choice(k, int(np.exp(rng.uniform(np.log(300), np.log(4000)))), p=balance)


def _n_classes(rng: Generator) -> int:
    return int(rng.choice([2, 2, 2, 3, 3, 4, 5, 6, 10]))


def _looks(rng: Generator, truth: Array, k: int, ambiguity: float) -> Array:
    """How much each item looks like each class. Some classes are alike and some items are hard."""
    alike = np.eye(k) + (1 - np.eye(k)) * rng.uniform(0, 0.6, (k, k)) * (rng.random((k, k)) < 0.3)
    clarity = rng.gamma(6, 1 / 6, (len(truth), 1))
    return clarity * alike[truth] + ambiguity * rng.normal(size=(len(truth), k))


def _answers(rng: Generator, looks: Array, skill: Array, bias: float, lean: Array) -> Array:
    """Each source names the class that the item looks most like to it."""
    k = looks.shape[1]
    columns = [
        (s * looks + lean + bias * rng.normal(size=k) + rng.gumbel(size=looks.shape)).argmax(1)
        for s in skill
    ]
    return np.stack(columns, 1)


def _skills(rng: Generator, n: int, k: int) -> Array:
    return rng.uniform(0.7, 1.6) * (1 + np.log(k)) * rng.lognormal(0, rng.uniform(0.1, 0.6), n)


def _assigned(rng: Generator, matrix: Array, votes_an_item: int) -> Array:
    """Each item goes to a few workers, of whom some do far more of the work than others."""
    keys = rng.uniform(0, 1.5) * rng.normal(size=matrix.shape[1]) + rng.gumbel(size=matrix.shape)
    return np.where((-keys).argsort(1).argsort(1) < votes_an_item, matrix, -1)


def _open_crowd(rng: Generator, truth: Array, looks: Array) -> Array:
    k, size = looks.shape[1], int(rng.choice([15, 40, 100, 300]))
    skill = _skills(rng, size, k) * (rng.random(size) > rng.choice([0, 0.1, 0.3]))
    lean = rng.uniform(0, 0.6) * np.log(np.bincount(truth, minlength=k) + 5)
    matrix = _answers(rng, looks, skill, rng.uniform(0.1, 1.0), lean)
    return _assigned(rng, matrix, rng.choice([1, 2, 3, 3, 3, 5, 5, 10]))


def crowd(rng: Generator, dominant: bool = False) -> _Draw:
    truth = _truth(rng, k := _n_classes(rng), dominant)
    return _Draw(k, truth, _open_crowd(rng, truth, _looks(rng, truth, k, rng.uniform(0, 0.3))))


def batches(rng: Generator) -> _Draw:
    """Each team of workers gets a batch of items. The batches are roughly sorted by class."""
    truth = _truth(rng, k := _n_classes(rng))
    teams, size = rng.integers(4, 30), rng.choice([1, 2, 3, 5])
    place = (truth + rng.uniform(0.1, 1) * rng.normal(size=len(truth))).argsort().argsort()
    looks, skill = _looks(rng, truth, k, 0.15), _skills(rng, teams * size, k)
    matrix = _answers(rng, looks, skill, 0.3, np.zeros(k))
    own = (place * teams // len(truth))[:, None] == np.arange(teams * size) // size
    return _Draw(k, truth, np.where(own, matrix, -1))


def panel(rng: Generator) -> _Draw:
    """A few sources that vote on everything, each with a bias of its own."""
    truth = _truth(rng, k := _n_classes(rng))
    skill = _skills(rng, rng.integers(3, 15), k)
    skill[0] *= rng.choice([1, 2.5])
    looks, lean = (
        _looks(rng, truth, k, rng.uniform(0, 0.2)),
        rng.uniform(0, 0.7) * rng.normal(size=k),
    )
    return _Draw(k, truth, _answers(rng, looks, skill, rng.uniform(0.1, 1.3), lean))


def specialists(rng: Generator) -> _Draw:
    """Each source has confusions of its own. Some crowds are a few experts among spammers."""
    truth, columns = _truth(rng, k := _n_classes(rng)), []
    experts = rng.random() < 0.3
    for _ in range(size := rng.integers(4, 20)):
        right = rng.choice([0, 0.97], (1, 1)) if experts else rng.uniform(0.1, 0.8, (k, 1))
        wrong = rng.dirichlet(np.full(k, 5 if experts else 0.5), len(right))
        rates = right * np.eye(k) + (1 - right) * wrong
        columns.append((rng.random((len(truth), 1)) > rates.cumsum(1)[truth, :-1]).sum(1))
    return _Draw(k, truth, _assigned(rng, np.stack(columns, 1), rng.choice([3, 5, size])))


def families(rng: Generator) -> _Draw:
    """Models that err together: each has a view of the item that all of its prompts share."""
    truth = _truth(rng, k := _n_classes(rng))
    looks, parts = _looks(rng, truth, k, rng.uniform(0.05, 0.35)), []
    for skill in _skills(rng, rng.integers(2, 7), k):
        view = skill * looks + rng.gumbel(size=looks.shape) + 0.5 * rng.normal(size=k)
        prompts = np.full(rng.choice([1, 1, 2, 3, 6]), rng.uniform(1.5, 6))
        parts.append(_answers(rng, view, prompts, rng.uniform(0.2, 1.5), np.zeros(k)))
    return _Draw(k, truth, np.hstack(parts))


def repeated_prompts(rng: Generator) -> _Draw:
    """Each model has one answer, which its prompts repeat more or less faithfully."""
    truth, columns = _truth(rng, k := _n_classes(rng)), []
    for _ in range(rng.integers(3, 8)):
        answer = noisy(truth, 1 / k + (1 - 1 / k) * rng.uniform(0.15, 0.8), k, rng)
        fidelity = rng.uniform(0.8, 0.98)
        columns += [noisy(answer, fidelity, k, rng) for _ in range(rng.choice([1, 1, 2, 3, 5, 8]))]
    return _Draw(k, truth, np.stack(columns, 1))


def copies(rng: Generator) -> _Draw:
    """Some independent workers, and more who copy a poor one."""
    truth = _truth(rng, k := _n_classes(rng))
    honest = [noisy(truth, rng.uniform(0.65, 0.92), k, rng) for _ in range(rng.integers(2, 7))]
    leader, fidelity = noisy(truth, 1 / k + rng.uniform(0, 0.2), k, rng), rng.choice([0.85, 1, 1])
    copied = [noisy(leader, fidelity, k, rng) for _ in range(rng.integers(3, 9))]
    return _Draw(k, truth, np.stack(honest + copied, 1))


def misleading(rng: Generator) -> _Draw:
    """Some items look like another class, and only the more careful sources see through that."""
    truth = _truth(rng, k := _n_classes(rng))
    lure = noisy(truth, rng.uniform(0.6, 0.9), k, rng)
    plain, lured = _looks(rng, truth, k, 0.1), _looks(rng, lure, k, 0.1)
    skills = _skills(rng, size := rng.integers(6, 30), k)
    columns = [
        _answers(rng, (1 - fooled) * plain + fooled * lured, skills[j, None], 0.4, np.zeros(k))
        for j, fooled in enumerate(rng.beta(1.5, rng.uniform(1, 3), size))
    ]
    matrix = _assigned(rng, np.hstack(columns), rng.choice([3, 5, size, size]))
    return _Draw(k, truth, matrix, np.eye(k)[lure])


def scale(rng: Generator) -> _Draw:
    """Ratings of a continuous quantity, by raters who are harsh, lenient or erratic."""
    k, n, size = rng.choice([3, 4, 5, 5, 7, 10]), rng.integers(300, 2500), rng.choice([12, 40, 120])
    if rng.random() < 0.5:
        value = rng.exponential(rng.uniform(0.12, 0.25) * k, n) - 0.5
    else:
        value = rng.normal((k - 1) * rng.uniform(0.4, 0.7), k * rng.uniform(0.15, 0.3), n)
    seen = value + rng.uniform(0, 0.08) * k * rng.normal(size=n)
    noise = rng.uniform(0.08, 0.2) * k * rng.lognormal(0, 0.4, size) * rng.normal(size=(n, size))
    ratings = seen[:, None] + rng.uniform(0, 0.1) * k * rng.normal(size=size) + noise
    truth, matrix = (x.round().clip(0, k - 1).astype(int) for x in (value, ratings))
    cues = (value[:, None] - value.mean()) / value.std()
    return _Draw(int(k), truth, _assigned(rng, matrix, rng.choice([3, 5, 10])), cues)


def _rules(rng: Generator, truth: Array, k: int, targets: Array, recall: float) -> _Draw:
    """Rules on the same topic fire together, and the features show when a rule fires."""
    balance = (np.bincount(truth, minlength=k) + 1) / (len(truth) + k)
    topics, dependence = rng.gamma(1, 1, (len(truth), 4)), rng.choice([0, 0.5, 0.9])
    usual, columns = rng.uniform(0.7, 0.95), []
    for target in targets:
        on = min(0.85, recall * rng.lognormal(0, 0.7))
        precision, share = rng.beta(10 * usual, 10 * (1 - usual)), balance[target]
        off = min(on * share * (1 - precision) / precision / (1 - share), on * 0.6)
        topic = 1 - dependence + dependence * topics[:, rng.integers(4)]
        fires = rng.random(len(truth)) < np.where(truth == target, on, off) * topic
        columns.append(np.where(fires, target, -1))
    matrix = np.stack(columns, 1)
    return _Draw(k, truth, matrix, (matrix >= 0)[:, rng.random(len(targets)) < 0.7] * 1.0)


def _targets(rng: Generator, k: int, evenness: float) -> Array:
    more = rng.choice(k, rng.integers(2, 6 * k), p=rng.dirichlet(np.full(k, evenness)))
    return np.concatenate([np.arange(k), more])


def narrow_rules(rng: Generator) -> _Draw:
    truth = _truth(rng, k := _n_classes(rng), dominant=rng.random() < 0.25)
    return _rules(rng, truth, k, _targets(rng, k, 10), rng.uniform(0.04, 0.2))


def broad_rules(rng: Generator) -> _Draw:
    """Broad rules, some of which give several labels."""
    truth = _truth(rng, k := _n_classes(rng))
    draw = _rules(rng, truth, k, _targets(rng, k, 10), rng.uniform(0.3, 0.7))
    several = [
        np.where(rng.random(len(truth)) < rng.uniform(0.3, 1), noisy(truth, accuracy, k, rng), -1)
        for accuracy in rng.uniform(0.6, 0.85, rng.integers(3))
    ]
    return _Draw(k, truth, np.column_stack([draw.matrix, *several]), draw.cues)


def uneven_rules(rng: Generator) -> _Draw:
    truth = _truth(rng, k := _n_classes(rng), dominant=rng.random() < 0.25)
    return _rules(rng, truth, k, _targets(rng, k, 0.3), rng.uniform(0.1, 0.4))


def fallback_rule(rng: Generator) -> _Draw:
    """One rule gives the commonest class, to every item or to those that no other rule covers."""
    truth = _truth(rng, k := _n_classes(rng), dominant=rng.random() < 0.7)
    common = np.bincount(truth).argmax()
    targets = _targets(rng, k, 10)
    draw = _rules(rng, truth, k, targets[targets != common], rng.uniform(0.15, 0.5))
    fires = (draw.matrix < 0).all(1) | (rng.random() < 0.3)
    return _Draw(k, truth, np.column_stack([draw.matrix, np.where(fires, common, -1)]), draw.cues)


def multi_label_rules(rng: Generator) -> _Draw:
    """A few functions, each of which tries several patterns and returns the first that matches."""
    draw, size = rng.choice([narrow_rules, uneven_rules, broad_rules])(rng), rng.integers(3, 9)
    matrix = np.full((len(draw.truth), size), -1)
    for column in rng.permutation(draw.matrix.T):
        function = matrix[:, rng.integers(size)]
        function[function < 0] = column[function < 0]
    return _Draw(draw.n_classes, draw.truth, matrix, draw.cues)


def rules_and_workers(rng: Generator) -> _Draw:
    truth = _truth(rng, k := _n_classes(rng))
    draw = _rules(rng, truth, k, _targets(rng, k, 2), rng.uniform(0.1, 0.4))
    looks = _looks(rng, truth, k, 0.15)
    people = _answers(rng, looks, _skills(rng, rng.integers(1, 10), k), 0.5, np.zeros(k))
    people = _assigned(rng, people, rng.integers(1, 4))
    people[rng.random(len(truth)) > rng.uniform(0.3, 1.3)] = -1
    return _Draw(k, truth, np.hstack([draw.matrix, people]), draw.cues)


KINDS: dict[str, Callable[[Generator], _Draw]] = {
    "open crowd": crowd,
    "one dominant class": lambda rng: crowd(rng, dominant=True),
    "sorted batches": batches,
    "panel": panel,
    "specialists": specialists,
    "model families": families,
    "repeated prompts": repeated_prompts,
    "copies": copies,
    "misleading items": misleading,
    "scale": scale,
    "narrow rules": narrow_rules,
    "broad rules": broad_rules,
    "uneven rules": uneven_rules,
    "fallback rule": fallback_rule,
    "multi-label rules": multi_label_rules,
    "rules and workers": rules_and_workers,
}
# How far apart the classes' features lie, in standard deviations.
_FEATURES = (("none", 0.0), ("weak", 1.3), ("none", 0.0), ("strong", 3.5), ("useless", 0.0))


def job(number: int) -> Job:
    rng = np.random.default_rng(number)
    kind = list(KINDS)[number % len(KINDS)]
    features_are, apart = _FEATURES[number // len(KINDS) % len(_FEATURES)]
    draw, features = KINDS[kind](rng), None
    if features_are != "none":
        features = blobs(draw.truth, draw.n_classes, rng.choice([8, 20, 50]), apart, rng)
        if apart and draw.cues is not None and rng.random() < 0.7:
            features = np.hstack([features, draw.cues + 0.3 * rng.normal(size=draw.cues.shape)])
    matrix = draw.matrix[:, (draw.matrix >= 0).any(0)]
    return Job(f"{kind} {number}", kind, features_are, draw.n_classes, matrix, draw.truth, features)
