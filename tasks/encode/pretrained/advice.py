"""Say when an encoder that was named has nothing to read, and when one would probably help."""

from typing import Any

from crowdgain.models import constants
from crowdgain.models.blocks import Blocks
from crowdgain.models.errors import InputError
from crowdgain.tasks.config import IMAGE_ENCODER, TEXT_ENCODER, ModelOptions
from crowdgain.tasks.ingest.inputs import Inputs

_HOW_TO_GIVE = {
    "text": "If a column of --items has text, name it under `columns.text` in the config",
    "image": "Give --items a column of image paths, or use the paths as the items' ids",
}
_MANY_UNVOTED = 0.1


def check_encoders(inputs: Inputs, options: ModelOptions) -> list[str]:
    """The warnings. Fine-tuning that cannot be done is an error."""
    named = {"text": options.text_encoder, "image": options.image_encoder}
    idle = [kind for kind, name in named.items() if name and not _has_columns(inputs, kind)]
    causes = [
        f"the {kind} encoder has no effect, since no feature is a column of {kind}s. "
        f"{_HOW_TO_GIVE[kind]}"
        for kind in idle
    ]
    if options.fine_tune and len(idle) == sum(map(bool, named.values())):
        raise InputError(f"there is nothing to fine-tune: {causes[0]}")
    return causes


def encoder_advice(inputs: Inputs, has_encoder: bool, votes: Blocks[Any]) -> str:
    """Nothing, unless the features have much to decide and an encoder could read them better."""
    if inputs.has_unused_images:
        return f"the images are not used; to learn from them, add --image-encoder {IMAGE_ENCODER}"
    if has_encoder or not _has_columns(inputs, "text"):
        return ""
    has_few = votes.n_votes / votes.n_items < constants.SELF_CHECKING_VOTES
    if not (has_few or votes.n_unvoted / votes.n_items >= _MANY_UNVOTED):
        return ""
    return (
        f"with so few votes much rests on the text, so a pretrained encoder would probably help: "
        f"add --text-encoder {TEXT_ENCODER}"
    )


def _has_columns(inputs: Inputs, kind: str) -> bool:
    return any(plan.columns[kind] for plan in inputs.plans.values())
