"""Surveys in other languages, in blocks, and with several questions about each item."""

import pandas as pd
import pytest
from helpers import same_votes
from sheets import TEXTS, VOTES, WORKERS, assert_read, said, write

from crowdgain import InputError, read_votes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def answers(w, name):
    return {name(n): said(n).get(w, "neg") for n in range(12)}


@pytest.mark.parametrize(
    ("about", "question"),
    [
        ({"Zeitstempel": "01.03.2024 10:00:00", "Punktzahl": "0 / 3"}, "Wie klingt der Satz {}?"),
        ({"Отметка времени": "01.03.2024 10:00:00", "Возраст": 30}, "Тон [{}]"),
        ({"タイムスタンプ": "2024/03/01 10:00:00 午前 GMT+9"}, "この文の印象を教えてください{}"),
        ({"타임스탬프": "2024. 3. 1 오전 10:00:00"}, "문장 {}의 느낌은 어떻습니까?"),
        ({"ID": None, "Heure de début": "3/1/24 10:00:00"}, "Quel est le ton du texte {} ?"),
    ],
)
def test_a_form_in_any_language(about, question, tmp_path):
    rows = []
    for number, w in enumerate(WORKERS):
        own = {column: cell or number for column, cell in about.items()}
        rows.append(own | {"@": f"{w}@example.org"} | answers(w, question.format))
    votes = read_votes(write(tmp_path, {"form.csv": rows}))
    assert_read(votes, item=question.format, worker="{}@example.org".format)


def test_qualtrics_with_its_words_in_german(tmp_path):
    def row(w, progress="100", channel="anonymous"):
        about = {"StartDate": "2024-03-01 10:00:00", "Status": "IP-Adresse", "Progress": progress}
        about |= {"Finished": "Wahr" if progress == "100" else "Falsch", "ResponseId": w}
        return about | {"DistributionChannel": channel} | answers(w, "Q{}".format)

    wording = {"StartDate": "Startdatum", "ResponseId": "Antwort-ID"}
    wording |= {f"Q{n}": text for n, text in enumerate(TEXTS)}
    rows = [*map(row, WORKERS), row("half", progress="40"), row("trial", channel="preview")]
    source = write(tmp_path, {"s.csv": pd.DataFrame([wording, *rows], columns=list(rows[0]))})
    assert_read(read_votes(source), item="Q{}".format)


def test_each_respondent_sees_one_block():
    rows = [
        {"participant": f"{w}{block}"} | {f"Q{n}": said(n)[w] for n in range(block, 12, 3)}
        for w in WORKERS
        for block in range(3)
    ]
    expected = [(n, f"{w}{n % 3}", label) for n, w, label in VOTES]
    assert same_votes(read_votes(pd.DataFrame(rows)), pd.DataFrame(expected))


def test_several_questions_an_item_are_chosen_by_a_pattern():
    rows = [
        {"participant": w}
        | answers(w, "img{}_tone".format)
        | {f"img{n}_clear": "yes" if said(11 - n)[w] == "pos" else "no" for n in range(12)}
        for w in WORKERS
    ]
    table = pd.DataFrame(rows)
    with pytest.raises(InputError, match=r"several questions.*--sources '\*_tone'"):
        read_votes(table)
    assert_read(read_votes(table, sources="*_tone"), item="img{}_tone".format)
    assert set(read_votes(table, sources="*_clear")["label"]) == {"yes", "no"}


def test_a_form_with_short_questions_is_not_turned_on_its_side(tmp_path):
    rows = [
        {"Horodateur": "01/03/2024 10:00:00", "Avis": "" if w != "bo" else TEXTS[0]}
        | {f"Cliché {n}": said(n)[w] for n in range(4)}
        for w in WORKERS
    ]
    source = write(tmp_path, {"s.csv": rows})
    with pytest.raises(InputError, match="may be items and the rows workers") as error:
        read_votes(source)
    assert read_votes(source, **error.value.readings[0])["item"].str.startswith("Cliché").all()
