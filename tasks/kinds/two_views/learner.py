from crowdgain.models.fits.classes import ClassFit
from crowdgain.models.fits.fit import Fit
from crowdgain.models.tensors import Stored, prefixed, unprefixed
from crowdgain.tasks.kinds.single.learner import ClassLearner


class TwoViewLearner(ClassLearner):
    def stored(self, fit: Fit, views: list[Stored]) -> Stored:
        a, b = views
        description = {"kind": "two-views", "views": [a.description, b.description]}
        return Stored(description, prefixed("0/", a.tensors) | prefixed("1/", b.tensors))

    def restored(self, stored: Stored) -> tuple[Fit, dict[str, Stored]]:
        a, b = (
            Stored(description, unprefixed(f"{number}/", stored.tensors))
            for number, description in enumerate(stored.description["views"])
        )
        return ClassFit.without_votes(a.tensors["average"]), {"items": a, "view_b": b}


LEARNER = TwoViewLearner()
