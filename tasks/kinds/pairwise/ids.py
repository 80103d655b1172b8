"""A comparison's id is `prompt | left | right`, or `left | right`.

Which of the two is on the left is drawn from their names and the prompt. So both orders give one
id, and whatever shows an item shows it in a random order, which is the same in every run.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from crowdgain.models.errors import InputError

SIDES = ["left", "right"]
CLASSES = [*SIDES, "tie"]
_BAR = " | "


def comparisons(
    prompt: pd.Series, first: pd.Series, second: pd.Series
) -> tuple[pd.Index, NDArray[np.int64], NDArray[np.bool_]]:
    """The ids, each row's number among them, and a mask of the rows in the other order.

    All three are categorical, and the last two have the same categories. No prompt is "".
    """
    names, prompts = first.cat.categories, prompt.cat.categories
    of_prompt, a, b = (each.cat.codes.to_numpy(np.int64) for each in (prompt, first, second))
    digests = pd.util.hash_array(names.to_numpy(object))
    of_both = digests[a] + digests[b] + pd.util.hash_array(prompts.to_numpy(object))[of_prompt]
    is_swapped = (digests[a] > digests[b]) ^ (pd.util.hash_array(of_both) % 2 == 1)
    left, right = np.where(is_swapped, b, a), np.where(is_swapped, a, b)
    item, distinct = pd.factorize(left * len(names) + right)
    if len(prompts) > 1:
        item, distinct = pd.factorize(item * len(prompts) + of_prompt)
    row = np.empty(len(distinct), np.int64)
    row[item] = np.arange(len(item))
    marked = names.str.replace("|", r"\|")  # so that no two comparisons can have one id
    starts = (prompts + _BAR).where(prompts != "", "")
    ids = starts[of_prompt[row]] + marked[left[row]] + _BAR + marked[right[row]]
    return ids, item, is_swapped


def parts_of(ids: pd.Index | pd.Series) -> pd.DataFrame:
    """Each comparison's `prompt`, `left` and `right`."""
    texts = pa.array((_BAR + ids.astype("str")).array, pa.large_string())
    parts = pc.split_pattern(texts, _BAR, max_splits=2, reverse=True)
    is_pair = pc.equal(pc.list_value_length(parts), 3).to_numpy(zero_copy_only=False)
    if not is_pair.all():
        raise InputError(
            f"{ids.array[is_pair.argmin()]!r} is not the id of a comparison, such as 'a | b'"
        )
    prompt, left, right = (pd.Series(pc.list_element(parts, n), dtype="str") for n in range(3))
    names = {
        side: each.str.replace(r"\|", "|") for side, each in zip(SIDES, (left, right), strict=True)
    }
    return pd.DataFrame({"prompt": prompt.str.removeprefix(_BAR), **names})


def either(
    is_swapped: NDArray[np.bool_], first: pd.Series, second: pd.Series
) -> dict[str, pd.Series]:
    """The two as `left` and `right`, which change places in the rows of the mask."""
    return {"left": first.mask(is_swapped, second), "right": second.mask(is_swapped, first)}
