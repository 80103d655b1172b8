"""Pay forecasters: ingest -> score -> export -> track."""

from __future__ import annotations

from pathlib import Path

from prefect import task

from crowdgain.flows import steps
from crowdgain.flows.runtime.flows import command_flow
from crowdgain.flows.runtime.launch import read_once
from crowdgain.flows.runtime.links import announce
from crowdgain.flows.runtime.progress import shown
from crowdgain.flows.runtime.tasks import STEP, Handle
from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Config, DataSettings, ModelOptions, Payment
from crowdgain.tasks.export.tables import write_table
from crowdgain.tasks.pay import Payments, pay_workers
from crowdgain.tasks.pay.reports import Reports, read_reports
from crowdgain.tasks.track.run import Run
from crowdgain.tasks.train.settings import settings_of

_MOST_SHOWN = 20


@command_flow("crowdgain-pay")
def pay_flow(config: Config) -> None:
    reports = ingest(config.data(votes=config.pay.forecasts or config.votes), config.pay)
    inputs, out = reports.value.inputs, config.out_path()
    run = steps.connect(
        Handle(inputs),
        config.tracking.experiment,
        "pay",
        config.model_dump(mode="json"),
        ("pay", "prior"),
    )
    with run.value:
        settings = Handle(settings_of(config.model, config.objective, config.seed))
        payments = score(reports, config.pay, config.model, settings)
        track(export(payments, out), out, run)
    table = payments.value.table.sort_values("score", ascending=False).round(4)
    rows = table.to_string(index=False, max_rows=_MOST_SHOWN, na_rep="-").split("\n")
    prior = ", ".join(f"{name} {share:.3f}" for name, share in payments.value.prior.items())
    lines = [*inputs.notes.lines(), ("Prior", prior), *(("Scores", row) for row in rows)]
    announce([*lines, ("Files", str(out))], run.value)


@task(**STEP)
@shown
def ingest(data: DataSettings, options: Payment) -> Handle[Reports]:
    return Handle(read_once(read_reports, data, options))


@task(**STEP)
@shown
def score(
    reports: Handle[Reports], options: Payment, model: ModelOptions, settings: Handle[Settings]
) -> Handle[Payments]:
    return Handle(pay_workers(reports.value, options, model, settings.value))


@task(**STEP)
@shown
def export(payments: Handle[Payments], out: Path) -> Handle[Payments]:
    write_table(payments.value.table, out)
    return Handle(payments.value)


@task(**STEP)
@shown
def track(payments: Handle[Payments], out: Path, run: Handle[Run]) -> None:
    table = payments.value.table
    metrics = {
        "n_workers": len(table),
        "n_scored": table["score"].count(),
        "mean_score": table["score"].mean(),
    }
    if "amount" in table:
        metrics["paid"] = table["amount"].sum()
    run.value.log_files([out])
    run.value.log({"prior_used": payments.value.prior}, metrics)
