"""A run's inputs as MLflow shows them."""

import json
from collections import Counter
from collections.abc import Sequence

from mlflow.entities import Dataset, DatasetInput, InputTag

from crowdgain.tasks.ingest.files.opener import Origin


def short_names(origins: Sequence[Origin]) -> list[str]:
    """Each file with its folder, since most are called votes.csv, and more if two are alike."""
    parts = [origin.name.rstrip("/").split("/") for origin in origins]
    for depth in range(2, max(map(len, parts), default=0) + 3):
        names = ["/".join(each[-depth:]) for each in parts]
        if len(set(names)) == len({origin.name for origin in origins}):
            break
    return names


def data_in_words(origins: Sequence[Origin]) -> str:
    """Such as `tickets/votes.csv + items + gold`, for the name of a run."""
    counts = Counter(origin.role for origin in origins)
    if not counts:
        return "data in memory"
    main, *others = counts
    first = short_names(origins)[0]
    files = first if counts[main] == 1 else f"{counts[main]} files like {first}"
    return " + ".join([files, *(role for role in others if role != "truth")])


def datasets(origins: Sequence[Origin]) -> list[DatasetInput]:
    inputs = []
    for origin, name in zip(origins, short_names(origins), strict=True):
        source = "local", json.dumps({"uri": origin.name})
        if origin.name.startswith("http"):
            source = "http", json.dumps({"url": origin.name})
        dataset = Dataset(f"{name[-180:]} ({origin.role})", origin.digest[:32], *source)
        inputs.append(DatasetInput(dataset, [InputTag("mlflow.data.context", origin.role)]))
    return inputs
