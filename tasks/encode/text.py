"""Text without a download: word and character TF-IDF, and a small static embedding."""

from __future__ import annotations

import importlib.util
import unicodedata
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crowdgain.tasks.encode.tabular import Dense, Pieces
from crowdgain.tasks.ingest.tables import Table

_MAX_TERMS = 40_000
_MAX_CHARACTERS = 20_000
_WORDS = {"ngram_range": (1, 2), "token_pattern": r"\w+|[^\w\s]"}
_GRAMS = {"analyzer": "char_wb", "ngram_range": (2, 4)}


def texts_of(table: Table, column: str) -> list[str]:
    cells = table.frame[column].astype("str").fillna("")
    return [
        unicodedata.normalize("NFC", " ".join(cell[:_MAX_CHARACTERS].split())) for cell in cells
    ]


@dataclass(frozen=True)
class Text:
    columns: list[str]
    words: list[str]
    word_weights: Dense
    grams: list[str]
    gram_weights: Dense
    mean: Dense

    @classmethod
    def fit(cls, sample: Table, column: str) -> Text:
        texts = texts_of(sample, column)
        words = _vocabulary(texts, _WORDS, least=2)
        grams = _vocabulary(texts, _GRAMS, least=3)
        return cls([column], *words, *grams, _embed(texts).mean(0, np.float64).astype(np.float32))

    def transform(self, table: Table) -> Pieces:
        texts = texts_of(table, self.columns[0])
        words = _tfidf(texts, _WORDS, self.words, self.word_weights)
        grams = _tfidf(texts, _GRAMS, self.grams, self.gram_weights)
        return [_embed(texts) - self.mean, words, grams]


def _vocabulary(texts: list[str], options: dict[str, Any], least: int) -> tuple[list[str], Dense]:
    from sklearn.feature_extraction.text import CountVectorizer

    counter = CountVectorizer(binary=True, min_df=least, max_features=_MAX_TERMS, **options)
    try:
        documents = np.asarray(counter.fit_transform(texts).sum(0)).ravel()
    except ValueError:  # no term is repeated
        return [], np.zeros(0, np.float32)
    weights = 1 + np.log((1 + len(texts)) / (1 + documents))
    return list(counter.get_feature_names_out()), weights.astype(np.float32)


def _tfidf(
    texts: list[str], options: dict[str, Any], terms: list[str], weights: Dense
) -> sparse.csr_array:
    from sklearn.feature_extraction.text import CountVectorizer
    from sklearn.preprocessing import normalize

    if not terms:
        return sparse.csr_array((len(texts), 0), dtype=np.float32)
    counts = CountVectorizer(vocabulary=terms, dtype=np.float32, **options).transform(texts)
    counts.data = (1 + np.log(counts.data)) * weights[counts.indices]
    return sparse.csr_array(normalize(counts))


@cache
def _word_vectors() -> tuple[Any, NDArray[np.float32]]:
    """The files in the `wordllama` wheel, read directly: its own loader would try to download."""
    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    spec = importlib.util.find_spec("wordllama")
    assert spec is not None and spec.origin is not None, "wordllama is a required dependency"
    folder = Path(spec.origin).parent
    (vectors,) = load_file(folder / "weights" / "l2_supercat_256.safetensors").values()
    tokenizer = Tokenizer.from_file(
        str(folder / "tokenizers" / "l2_supercat_tokenizer_config.json")
    )
    return tokenizer, vectors.astype(np.float32)


def _embed(texts: list[str]) -> Dense:
    tokenizer, vectors = _word_vectors()
    tokens = [each.ids for each in tokenizer.encode_batch_fast(texts, add_special_tokens=False)]
    total = np.stack([vectors[ids].sum(0) for ids in tokens])
    return total / (np.linalg.norm(total, axis=1, keepdims=True) + np.float32(1e-9))
