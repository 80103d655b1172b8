"""The commands as the user sees them. The work is imported only once a command runs."""

from typing import Annotated, Literal

from cyclopts import App, Parameter

from crowdgain import __version__
from crowdgain.cli.flags import (
    AskFlags,
    CompareFlags,
    DemoFlags,
    InspectFlags,
    PayFlags,
    PredictFlags,
    RunFlags,
)

app = App(
    name="crowdgain",
    help="One trustworthy label per item, from the noisy votes of people, rules and LLMs.",
    help_epilogue="To see it work, run: crowdgain demo",
    help_format="plaintext",
    version=f"crowdgain {__version__}",
    default_parameter=Parameter(
        negative=(), show_default=False, allow_repeating=True, json_list=False
    ),
    result_action="return_none",
    suppress_keyboard_interrupt=False,
)

ConfigFile = Annotated[
    str | None,
    Parameter(help="A YAML config, or the folder of a run to repeat. Flags override it."),
]
RunFolder = Annotated[str, Parameter(help="The folder that a run wrote.")]
SheetOut = Annotated[
    str, Parameter(metavar="FILE", help="A .csv or .xlsx sheet, or .json for Label Studio.")
]
SheetFormat = Annotated[
    Literal["csv", "xlsx", "label-studio"] | None,
    Parameter(metavar="NAME", help="csv, xlsx or label-studio. The default goes by --out."),
]
SheetItems = Annotated[
    list[str] | None,
    Parameter(
        metavar="FILE",
        help="What to show of the items, if not the run's own files.",
        consume_multiple=1,
    ),
]


@app.command(sort_key=1)
def run(config: ConfigFile = None, /, *, flags: RunFlags = RunFlags()) -> None:
    """Turn votes into labels, with a report and an MLflow run.

    Example: crowdgain run --votes votes.csv --items items.csv --out out
    """
    from crowdgain.cli import commands

    commands.run(config, flags.overrides())


@app.command(sort_key=2)
def inspect(
    *files: Annotated[
        str, Parameter(metavar="FILE", help="Files of votes, a folder, a glob or a URL.")
    ],
    flags: InspectFlags = InspectFlags(),
) -> None:
    """Show how votes would be read, and how each rule does, without training.

    Example: crowdgain inspect votes.csv

    Example: crowdgain inspect --items items.csv --labeling-functions rules.py:RULES --gold dev.csv
    """
    from crowdgain.cli import commands

    commands.inspect(list(files), flags.overrides())


@app.command(sort_key=3)
def ask(
    config: ConfigFile = None,
    /,
    *,
    flags: AskFlags = AskFlags(),
    dry_run: Annotated[
        bool, Parameter(help="Show the prompt and the cost, and send nothing.")
    ] = False,
) -> None:
    """Get votes from language models, on any OpenAI-compatible server.

    Example: crowdgain ask --items i.csv --guideline g.md --classes a,b --model qwen3 --out v.csv

    The server is OPENAI_BASE_URL, and its key is OPENAI_API_KEY. No answer is paid for twice.
    """
    from crowdgain.cli import commands

    commands.ask(config, flags.overrides(), dry_run)


@app.command(sort_key=4)
def review(
    folder: RunFolder,
    /,
    *,
    out: Annotated[
        str,
        Parameter(metavar="FILE", help="The .csv file of answers. If it exists, it is continued."),
    ],
    guideline: Annotated[
        str | None, Parameter(metavar="FILE", help="Text or Markdown to show beside each item.")
    ] = None,
    port: Annotated[int, Parameter(metavar="N", help="The default is any free one.")] = 0,
    items: SheetItems = None,
) -> None:
    """Open a page on which an expert checks items, which measures and improves the rest.

    Example: crowdgain review out --out answers.csv

    Afterwards, for the new labels: crowdgain run out --gold answers.csv
    """
    from crowdgain.cli import commands

    commands.review(folder, out, guideline, port, items or [])


@app.command(sort_key=5)
def audit(
    folder: RunFolder,
    /,
    *,
    out: SheetOut,
    n: Annotated[int, Parameter(metavar="N", help="How many items. The default is 100.")] = 100,
    seed: Annotated[
        int | None, Parameter(metavar="N", help="Another seed draws other items.")
    ] = None,
    format: SheetFormat = None,
    items: SheetItems = None,
) -> None:
    """Draw items for an expert as a sheet, for a spreadsheet or for Label Studio.

    Example: crowdgain audit out --n 100 --out audit.csv

    Fill in the sheet's label column, and run again with --gold audit.csv.
    """
    from crowdgain.cli import commands

    commands.audit(folder, out, format, n, seed, items or [])


@app.command(name="next", sort_key=6)
def next_round(
    folder: RunFolder,
    /,
    *,
    out: SheetOut,
    n: Annotated[int, Parameter(metavar="N", help="How many items. The default is 200.")] = 200,
    format: SheetFormat = None,
    items: SheetItems = None,
) -> None:
    """Write the items that most need another vote, for a person or a platform.

    Example: crowdgain next out --n 200 --out next.csv

    Have the sheet filled in, and run again with --votes votes.csv next.csv.
    """
    from crowdgain.cli import commands

    commands.next_round(folder, out, format, n, items or [])


@app.command(sort_key=7)
def predict(
    model: Annotated[str, Parameter(help="A model's folder, or a models:/ or runs:/ URI.")],
    /,
    *,
    flags: PredictFlags = PredictFlags(),
) -> None:
    """Label new items, new votes or both with a trained model.

    Example: crowdgain predict out/model --items new.csv --out new-labels.csv
    """
    from crowdgain.cli import commands

    commands.predict(model, flags.overrides())


@app.command(sort_key=8)
def compare(config: ConfigFile = None, /, *, flags: CompareFlags = CompareFlags()) -> None:
    """Rank variants of a run, such as with an encoder or without some workers.

    Example: crowdgain compare run.yaml --vary 'exclude_workers=none,gpt,[ann,bo]'

    Example: crowdgain compare --votes votes.csv --objectives auto,lsr
    """
    from crowdgain.cli import commands

    commands.compare(config, flags.overrides())


@app.command(sort_key=9)
def promote(
    config: Annotated[str, Parameter(help="A YAML config, or a run's folder, to publish to.")],
    run_id: Annotated[
        str, Parameter(help="A finished run in MLflow, even one that was held back.")
    ],
    /,
) -> None:
    """Publish a run's files and make its model the champion, both or neither.

    Example: crowdgain promote run.yaml 5f0c2d9e8b7a4c31a6d4e2f1b0c9d8e7
    """
    from crowdgain.cli import commands

    commands.promote(config, run_id)


@app.command(sort_key=10)
def schedule(
    config: Annotated[str, Parameter(help="A YAML config, which each run reads afresh.")],
    /,
    *,
    cron: Annotated[str, Parameter(metavar="EXPR", help="When to run, in UTC.")],
    work_pool: Annotated[
        str | None, Parameter(metavar="NAME", help="Leave the runs to this Prefect pool, and exit.")
    ] = None,
) -> None:
    """Run a config on a schedule, until interrupted.

    Example: crowdgain schedule run.yaml --cron "0 2 * * *"
    """
    from crowdgain.cli import commands

    commands.schedule(config, cron, work_pool)


@app.command(sort_key=11)
def rollback(
    config: Annotated[str, Parameter(help="The YAML config of a schedule that keeps versions.")],
    /,
    *,
    to: Annotated[
        int | None, Parameter(metavar="N", help="The default is the version before the present.")
    ] = None,
) -> None:
    """Publish an earlier version of a schedule's labels and model again.

    Example: crowdgain rollback run.yaml --to 7
    """
    from crowdgain.cli import commands

    commands.rollback(config, to)


@app.command(sort_key=12)
def pay(config: ConfigFile = None, /, *, flags: PayFlags = PayFlags()) -> None:
    """Score and pay forecasters without ground truth.

    Example: crowdgain pay --forecasts forecasts.csv --budget 100 --out pay.csv
    """
    from crowdgain.cli import commands

    commands.pay(config, flags.overrides())


@app.command(sort_key=13)
def demo(*, flags: DemoFlags = DemoFlags()) -> None:
    """Run on a simulated crowd, with nothing to download.

    Example: crowdgain demo --out out/demo
    """
    from crowdgain.cli import commands

    commands.demo(flags.overrides())


@app.command(sort_key=14)
def ui(*, port: Annotated[int, Parameter(metavar="N", help="The default is 5000.")] = 5000) -> None:
    """Open MLflow's pages on your runs.

    Example: crowdgain ui --port 5001
    """
    from crowdgain.cli import commands

    commands.ui(port)
