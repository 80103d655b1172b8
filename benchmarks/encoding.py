"""Encoding beside sentence-transformers' own `encode`: python benchmarks/encoding.py DATA"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from sentence_transformers import SentenceTransformer
from sets import Set, load_sets, markdown

from crowdgain import CrowdModel
from crowdgain.tasks.config import TEXT_ENCODER
from crowdgain.tasks.encode.pretrained.encoding import Encoding
from crowdgain.tasks.encode.pretrained.hub import ModelSource


def timed(work: Callable[[], object]) -> tuple[float, object]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def measure(data: Set, encoder: str, n_texts: int) -> dict[str, float]:
    """Both have their model loaded. Ours starts with an empty cache, and fills it."""
    texts = list(dict.fromkeys(data.items["text"]))[:n_texts]
    source = ModelSource.latest("text", encoder, "cpu")
    peer = SentenceTransformer(encoder, device="cpu")
    peer.encode(["to warm up"])
    Encoding().outcomes(source, ["to warm up"])
    of_peer, wanted = timed(lambda: peer.encode(texts))
    of_ours, found = timed(lambda: Encoding().outcomes(source, texts))

    items = data.items[data.items["text"].isin(texts)]
    votes = data.votes[data.votes["item"].isin(items["item"])].astype(str)
    CrowdModel(text_encoder=encoder).fit(votes, items)
    plain, _ = timed(lambda: CrowdModel().fit(votes, items))
    again, _ = timed(lambda: CrowdModel(text_encoder=encoder).fit(votes, items))
    return {
        "times as fast": of_peer / of_ours,
        "least cosine": float((np.stack(found) * wanted).sum(1).min()),
        "second fit, over one without an encoder": again / plain,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="*", default=["trec", "isear", "yelp"])
    parser.add_argument("--encoder", default=TEXT_ENCODER)
    parser.add_argument("--texts", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as home:
        os.environ["CROWDGAIN_HOME"] = home
        sets = load_sets(args.data, names=args.sets)
        rows = {data.name: measure(data, args.encoder, args.texts) for data in sets}
    print(markdown(pd.DataFrame(rows).T, digits=4))


if __name__ == "__main__":
    main()
