"""Write the simulated files in examples/tickets, comments and reviews, which the tutorials read."""

from pathlib import Path

import numpy as np
import pandas as pd

from crowdgain.models.simulation import noisy

TICKETS = {
    "billing": "I was charged twice|please refund me|the invoice is missing|my card was declined"
    "|the price went up|the coupon did not apply|there is a fee I never agreed to",
    "delivery": "it has not arrived|the tracking link is dead|the courier never rang"
    "|it went to my old address|the parcel came a week late|it is stuck at the depot",
    "product": "the lid is cracked|it will not turn on|the size is wrong|a screw is missing"
    "|the battery dies in an hour|the colour is not as shown|it makes a loud noise",
    "account": "I cannot log in|the reset link has expired|my profile was locked"
    "|I want to change my email|the code never comes|please delete my data",
}
COMMENTS = {
    "ham": "this song never gets old|the chorus is so good|who is here in winter|I love the drums"
    "|my dad used to play this|what a voice|the live version is better|still gives me chills",
    "spam": "subscribe to my channel|check out my new video|win a free phone|click the link below"
    "|earn money from home|follow me and I follow back|cheap views for sale|visit my page",
}
REVIEWS = {
    "negative": "the soup was cold|we waited an hour|the waiter was rude|far too salty",
    "neutral": "the menu is short|it is near the station|the portions are average|it was busy",
    "positive": "the bread was superb|the staff were kind|great value|a lovely terrace",
}


def texts(
    phrases: dict[str, str], truth: np.ndarray, on_topic: float, rng: np.random.Generator
) -> list[str]:
    """Three phrases each, any of which may be of another class."""
    pools = [pool.split("|") for pool in phrases.values()]
    topics = noisy(np.repeat(truth[:, None], 3, 1), on_topic, len(pools), rng)
    found = [", ".join(dict.fromkeys(rng.choice(pools[t]) for t in row)) for row in topics]
    return [text[0].upper() + text[1:] for text in found]


def tickets(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """A Mechanical Turk batch. Four of its sixteen workers click at random, and are the busiest."""
    classes, truth = np.array(list(TICKETS)), rng.choice(4, 900, p=[0.35, 0.3, 0.2, 0.15])
    known = pd.DataFrame({"id": [f"t{n:03}" for n in range(900)], "label": classes[truth]})
    known["text"] = texts(TICKETS, truth, 0.75, rng)
    accuracy = np.r_[[0.25] * 4, rng.uniform(0.6, 0.9, 12)]
    speed = np.r_[[2.0] * 4, [1.0] * 12] / 20
    item = np.repeat(np.arange(600), 3)
    worker = np.concatenate([rng.choice(16, 3, replace=False, p=speed) for _ in range(600)])
    batch = pd.DataFrame({
        "HITId": [f"H{n}" for n in item],
        "WorkerId": [f"W{n + 1:02}" for n in rng.permutation(16)[worker]],
        "AssignmentStatus": "Approved",
        "Input.id": known["id"].to_numpy()[item],
        "Input.text": known["text"].to_numpy()[item],
        "Answer.topic": classes[noisy(truth[item], accuracy[worker], 4, rng)],
    })  # fmt: skip
    return {"batch": batch, "truth": known[["id", "label"]][:600], "test": known[600:]}


def comments(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    truth = (rng.random(800) < 0.4).astype(int)
    table = pd.DataFrame({"id": range(800), "text": texts(COMMENTS, truth, 0.88, rng)})
    return {"items": table, "truth": table[["id"]].assign(label=np.array(list(COMMENTS))[truth])}


def reviews(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Four models answer once each. A weaker one answers under three prompts, much alike."""
    classes, truth = np.array(list(REVIEWS)), rng.choice(3, 500, p=[0.35, 0.25, 0.4])
    table = pd.DataFrame({"id": range(500), "text": texts(REVIEWS, truth, 0.6, rng)})
    weak = noisy(truth, 0.58, 3, rng)
    answers = {f"small-{prompt}": noisy(weak, 0.95, 3, rng) for prompt in ("v1", "v2", "v3")}
    for name, accuracy in {"north": 0.82, "east": 0.78, "south": 0.72, "west": 0.7}.items():
        answers[name] = noisy(truth, accuracy, 3, rng)
    styles = [
        "{}",
        "{}.",
        "**Label:** {}",
        '{{"label": "{}"}}',
        "The review is {}.",
        "I cannot say.",
    ]
    rows = [
        (
            item,
            model,
            rng.choice(styles, p=[0.5, 0.2, 0.1, 0.08, 0.1, 0.02]).format(classes[own[item]]),
        )
        for item in range(500)
        for model, own in answers.items()
    ]
    return {
        "items": table,
        "answers": pd.DataFrame(rows, columns=["id", "model", "answer"]),
        "truth": table[["id"]].assign(label=classes[truth]),
    }


def main() -> None:
    for make in (tickets, comments, reviews):
        (folder := Path(__file__).parent / make.__name__).mkdir(exist_ok=True)
        for name, table in make(np.random.default_rng(0)).items():
            table.to_csv(folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
