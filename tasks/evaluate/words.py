"""Words that go with a class, as ideas for a rule."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.models import constants

_MAX_WORDS = 8  # for each class
_MAX_CLASSES = 20
_MIN_TEXTS = 3
_COLUMNS = ["label", "words", "n_items", "probability"]


def telling_words(
    texts: Sequence[str], forecast: NDArray[np.float32], classes: Sequence[str]
) -> pd.DataFrame:
    """A row for each word or pair of words: its class, how many texts have it, and their mean
    forecast of that class. `forecast` has a row a text and a column a class."""
    from sklearn.feature_extraction.text import CountVectorizer

    counter = CountVectorizer(
        binary=True, ngram_range=(1, 2), min_df=_MIN_TEXTS, token_pattern=r"\w+(?:'\w+)?"
    )
    try:
        has_word = sparse.csc_array(counter.fit_transform(texts))
    except ValueError:  # no word is repeated
        return pd.DataFrame(columns=_COLUMNS)
    # Of those that mark the same texts the first is chosen, and the longest says the most.
    words = counter.get_feature_names_out()
    longest_first = np.argsort([-len(word) for word in words], kind="stable")
    words = words[longest_first]
    has_word = has_word[:, longest_first]
    rows = []
    for number in np.sort(np.argsort(-forecast.sum(0))[:_MAX_CLASSES]):
        of_class = forecast[:, number]
        for word in _best_words(has_word, of_class):
            with_word = of_class[has_word[:, [word]].indices]
            rows.append((classes[number], words[word], len(with_word), with_word.mean()))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _best_words(has_word: sparse.csc_array, forecast: NDArray[np.float32]) -> list[int]:
    """Each is judged on the texts that the earlier ones leave, so that none repeats another."""
    usual = forecast.mean()
    is_left = np.ones(len(forecast))
    chosen = []
    for _ in range(_MAX_WORDS):
        n_texts = is_left @ has_word
        lead = ((forecast - usual) * is_left) @ has_word / (n_texts + constants.PRIOR_VOTES)
        best = int(np.argmax(lead * (n_texts >= _MIN_TEXTS)))
        if n_texts[best] < _MIN_TEXTS or lead[best] < constants.WARN_SKILL * (1 - usual):
            break
        chosen.append(best)
        is_left[has_word[:, [best]].indices] = 0
    return chosen
