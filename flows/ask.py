"""Ask language models for a file of votes: connect -> ask -> export -> track."""

import shlex
from pathlib import Path

from crowdgain.flows.runtime.flows import command_flow
from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.links import announce, start_run
from crowdgain.flows.runtime.tasks import step
from crowdgain.tasks.ask import Questions
from crowdgain.tasks.ask.file import write_votes
from crowdgain.tasks.config import Config, as_fields
from crowdgain.tasks.config.names import parameters
from crowdgain.tasks.ingest.votes.asked import AskedVotes
from crowdgain.tasks.kinds import kind_of
from crowdgain.tasks.track.run import Run

_PAID = (
    "this run paid for {ask/requests:,} requests, with {ask/prompt_tokens:,} tokens in and "
    "{ask/completion_tokens:,} out"
)


@command_flow("crowdgain-ask")
def ask_flow(config: Config, read_already: Handle[Questions]) -> None:
    out = config.out_path()
    run = connect(read_already, Handle(config))
    with run.value:
        asked = export(ask(read_already, run), Handle(config))
        track(asked, out, run)
    lines = [*asked.value.notes.lines(), ("Cost", _PAID.format_map(asked.value.metrics))]
    announce([*lines, ("Files", str(out)), ("Next", _next_step(config, asked.value))], run.value)


@step
def connect(questions: Questions, config: Config) -> Run:
    return start_run(config, "ask", parameters(config), questions.panels[0].opener.origins)


@step
def ask(questions: Questions, run: Run) -> AskedVotes:
    try:
        return questions.ask()[0]
    finally:  # an interrupted run has paid too
        run.log(metrics=questions.panels[0].metrics())


@step
def export(asked: AskedVotes, config: Config) -> AskedVotes:
    write_votes(asked, kind_of(config.data()), config.out_path())
    return asked


@step
def track(asked: AskedVotes, out: Path, run: Run) -> None:
    run.log_files(out.parent, [out.name])


def _next_step(config: Config, asked: AskedVotes) -> str:
    command = ["crowdgain", "run", "--votes", str(config.out), "--items", *config.items]
    if config.columns.item:
        command += ["--item-column", ",".join(as_fields(config.columns.item))]
    if config.task != Config().task:
        command += ["--task", config.task]
    command += ["--classes", ",".join(asked.classes), "--out", "out"]
    return f"for the labels, run: {shlex.join(command)}"
