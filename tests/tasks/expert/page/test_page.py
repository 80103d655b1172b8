"""`crowdgain review` in a real browser, by keyboard."""

import http.server
import re
import shlex
import socket
import urllib.error
import urllib.request
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import pets, published, read_cells, serving, wait_until
from PIL import Image
from playwright.sync_api import expect

from crowdgain.cli import main
from crowdgain.models.simulation import long_table, noisy
from crowdgain.tasks.config import Config

pytestmark = [pytest.mark.server, pytest.mark.xdist_group("report")]
MARKUP = "<img src=x onerror=alert(1)>"
KEYS = {MARKUP: "1", "dog": "2", "owl": "3"}


def publish(folder, votes, items, **options):
    for name, table in (("votes", votes), ("items", items)):
        table.to_csv(folder / f"{name}.csv", index=False)
    paths = {role: str(folder / f"{role}.csv") for role in ("votes", "items")}
    published(folder / "out", Config(**paths, model={"steps": 10, "folds": 2}, **options))


@contextmanager
def reviewing(cli, *flags):
    """The command's process, and the page's address."""
    with cli.background(cli.command("review", "out", "--out", "answers.csv", *flags)) as process:
        found = wait_until(
            lambda: re.search(r"http://\S+/\n", (cli.folder / "log").read_text()) or process.poll()
        )
        assert process.poll() is None, (cli.folder / "log").read_text()
        yield process, found[0].strip()


@pytest.fixture
def open_tab(browser):
    context = browser.new_context(viewport={"width": 1280, "height": 720})
    trouble = []
    context.on("weberror", trouble.append)
    context.on("dialog", trouble.append)
    context.on("request", lambda sent: "//127.0.0.1:" in sent.url or trouble.append(sent.url))

    def open_tab(url):
        page = context.new_page()
        page.goto(url)
        expect(page.locator("#question")).to_be_visible()
        return page

    yield open_tab
    context.close()
    assert trouble == []


def press(page, keys, n_answers):
    for key in keys:
        page.keyboard.press(key)
    expect(page.locator("#count")).to_have_text(re.compile(f"^{n_answers} answer"))


def status(url, body=None, **headers):
    try:
        return urllib.request.urlopen(urllib.request.Request(url, body, headers)).status
    except urllib.error.HTTPError as error:
        return error.code


def test_an_expert_answers_by_keyboard_and_loses_nothing(served, open_tab):
    cli = served
    votes, _, truth = pets()
    votes, truth = votes.replace("cat", MARKUP), truth.replace("cat", MARKUP)
    texts = f"{MARKUP} is the pet numbered " + truth.index
    publish(cli.folder, votes, pd.DataFrame({"item": truth.index, "text": texts}))
    (cli.folder / "guide.md").write_text(
        f"# Pets\n\n**Look** twice. {MARKUP} ![x](http://127.0.0.1:1/x)"
    )

    def shown(page):
        return page.inner_text("dd").split()[-1]

    def answers():
        return read_cells(cli.folder / "answers.csv").query("label != ''").set_index("item")

    with reviewing(cli, "--guideline", "guide.md") as (process, url):
        page = open_tab(url)
        assert page.inner_text("#guideline strong") == "Look"
        assert page.inner_text("dd").startswith(MARKUP) and page.locator("img").count() == 0
        expect(page.locator("#last")).to_be_hidden()
        for n in range(1, 12):
            item = shown(page)
            press(page, KEYS[truth[item]], n)
            assert answers()["label"].iloc[-1] == truth[item]  # before the next one is seen
        assert all(
            f"{w}: " in page.inner_text("#votes") for w in votes["worker"][votes["item"] == item]
        )

        press(page, "u", 10)
        assert shown(page) == item
        press(page, ["n", *"un?1", "Enter", "?"], 11)  # in a note, the keys are letters
        assert answers().loc[item, ["label", "audit_note"]].tolist() == ["cannot tell", "un?1"]

        # While the server learns, a tab keeps asking for the state, and so would not fall behind.
        expect(page.locator("#learning")).to_be_hidden(timeout=60_000)
        second, item = open_tab(url), shown(page)
        press(second, KEYS[truth[item]], 12)
        page.evaluate("document.querySelector('#skip').click()")  # without the focus that renews it
        expect(page.locator("#message")).to_contain_text("Another tab")
        assert (len(answers()), answers().loc[item, "label"]) == (12, truth[item])
        item = shown(page)
        page.reload()
        expect(page.locator("dd")).to_contain_text(item)

        assert (
            "another review has it open"
            in cli("review", "out", "--out", "answers.csv", status=2).stderr
        )
        process.kill()
        process.wait()
        page.keyboard.press("1")
        expect(page.locator("#message")).to_contain_text("The review has stopped")

    with reviewing(cli) as (process, url):
        page = open_tab(url)
        assert shown(page) == item
        for n in range(13, 22):
            press(page, KEYS[truth[shown(page)]], n)
        expect(page.locator("#learning")).to_be_hidden()
        estimate = page.inner_text("#accuracy b")
        assert "Your last 11 answers" in page.inner_text("#recent")
        page.locator("#finish").press("Enter")
        command = page.inner_text("#step code:visible")
        assert process.wait(60) == 0
    assert command in (cli.folder / "log").read_text()
    summary = cli.call(shlex.split(command)).stdout.strip().splitlines()
    assert any(
        f"20 checked items put the accuracy of the other labels at {estimate}" in line
        for line in summary
    )
    assert len(summary) <= 15 and summary[-1].startswith("Next")


def test_only_this_page_gets_in_and_only_the_items_images_get_out(cli, open_tab, browser):
    truth = np.arange(30) % 2
    for number, shade in enumerate(truth):
        (cli.folder / f"class{shade}").mkdir(exist_ok=True)
        Image.new("L", (40 + number, 30), 255 * int(shade)).save(
            cli.folder / f"class{shade}/{number}.png"
        )
    items = pd.DataFrame(
        {"item": range(30), "image": [f"class{c}/{n}.png" for n, c in enumerate(truth)]}
    )
    publish(
        cli.folder,
        long_table([noisy(truth, 0.8, 2, np.random.default_rng(n)) for n in range(3)]),
        items,
    )

    with reviewing(cli) as (process, url):
        page = open_tab(url)
        width = wait_until(lambda: page.evaluate("document.querySelector('dd img').naturalWidth"))
        assert "class" not in page.inner_text("#fields")
        image = url + page.get_attribute("dd img", "src")
        address = urlsplit(url)
        (listening,) = [
            c for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"
        ]
        assert tuple(listening.laddr) == ("127.0.0.1", address.port)

        root = f"http://{address.netloc}"
        assert {status(f"{root}/{path}") for path in ("", "state", "wrong/state")} == {404}
        assert status(f"{root}/finish", b"{}") == 404
        assert status(f"{url}state", Host="example.test") == 400
        assert status(f"{url}answer", b"not json") == 400
        for path in ("image/unknown/0", "../items.csv", "%2e%2e/session.py"):
            assert status(url + path) == 404
        assert (status(image), status(image[:-1] + "1")) == (200, 404)

        class OtherSite(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response(200)
                self.end_headers()

        with serving(OtherSite) as other_site:  # even if it had the address
            other = browser.new_page()
            other.goto(other_site)
            assert (
                other.evaluate(
                    "url => fetch(url).then(() => 'read', () => 'refused')", f"{url}state"
                )
                == "refused"
            )
            other.close()

        press(page, str(truth[width - 40]), 1)  # a class that is a digit is its own key
        first = read_cells(cli.folder / "answers.csv").iloc[0]
        assert (first["item"], first["label"]) == (str(width - 40), str(truth[width - 40]))
        (cli.folder / items["image"][width - 40]).write_text("a secret, and no image")
        assert status(image) == 404
        process.send_signal(2)
        assert process.wait(60) == 0
    assert "crowdgain run out --gold answers.csv" in (cli.folder / "log").read_text()


def test_sets_of_many_classes_are_searched_at_phone_width(cli, open_tab, rng):
    names = np.array([f"topic number {n}" for n in range(30)])
    said = [
        (item, worker, "|".join(rng.choice(names, 2, False)))
        for item in range(90)
        for worker in "abc"
    ]
    items = pd.DataFrame(
        {"item": range(90), "text": [f"it is {'long' * 40} {n} too" for n in range(90)]}
    )
    votes = pd.DataFrame(said, columns=["item", "worker", "label"])
    publish(cli.folder, votes, items, task="multilabel", objective="majority")
    with reviewing(cli) as (_, url):
        page = open_tab(url)
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        grounds = set()
        for scheme in ("light", "dark"):
            page.emulate_media(color_scheme=scheme)
            grounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
        assert len(grounds) == 2

        press(page, ["/", *"ber 17", "Enter", *"ber 2", "ArrowDown", "Enter", "Enter"], 1)
        press(page, ["Escape", *"131", "Enter"], 2)
        press(page, ["Enter"], 3)
        assert "you said none" in page.inner_text("#verdict")
    labels = read_cells(cli.folder / "answers.csv")["label"][:3].tolist()
    assert labels == ['["topic number 17", "topic number 20"]', '["topic number 2"]', "[]"]


def test_what_cannot_work_is_refused_before_the_page_opens(tmp_path, monkeypatch, capsys):
    votes, items, _ = pets(30)
    publish(tmp_path, votes, items, objective="majority")
    (tmp_path / "guide.txt").write_bytes("café".encode("cp1252"))
    monkeypatch.chdir(tmp_path)

    def refusal(*flags, out="answers.csv"):
        with pytest.raises(SystemExit, match="2"):
            main(["review", "out", "--out", out, *flags])
        return capsys.readouterr().err

    assert "ends in .csv" in refusal(out="answers.xlsx")
    assert "is no audit" in refusal(out="votes.csv")
    assert "in UTF-8" in refusal("--guideline", "guide.txt")
    assert "cannot read the guideline" in refusal("--guideline", "gone.md")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "is not free" in refusal("--port", str(taken.getsockname()[1]))
    (tmp_path / "out/refit.safetensors").write_bytes(b"cut")
    assert "run again" in refusal()
    assert not list(tmp_path.glob("*answers*"))


def test_two_answers_stand_side_by_side_in_a_random_order_without_their_names(cli, open_tab):
    rows = [
        (f"Question {n}", judge, "tuned", "base", f"{MARKUP} good {n}", f"poor {n}", "model_a")
        for n in range(30)
        for judge in ("ann", "bo")
    ]
    columns = ["prompt", "judge", "model_a", "model_b", "response_a", "response_b", "winner"]
    pd.DataFrame(rows, columns=columns).to_csv(cli.folder / "votes.csv", index=False)
    published(cli.folder / "out", Config(task="pairwise", votes=str(cli.folder / "votes.csv")))
    keys = []
    with reviewing(cli) as (_, url):
        page = open_tab(url)
        left, right = (panel.bounding_box() for panel in page.locator(".panel").all())
        assert left["y"] == right["y"] and left["x"] + left["width"] <= right["x"]
        for number in range(1, 11):
            assert not re.search("tuned|base", page.inner_text("#question"))
            keys.append("1" if MARKUP in page.locator(".panel").first.inner_text() else "2")
            press(page, keys[-1], number)
            expect(page.locator("#verdict")).to_contain_text("and so did we")
        expect(page.locator("#accuracy")).to_be_visible()
    assert set(keys) == {"1", "2"}
