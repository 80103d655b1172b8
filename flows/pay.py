"""Pay forecasters: ingest -> score -> export -> track."""

from pathlib import Path

from crowdgain.flows import steps
from crowdgain.flows.runtime.flows import command_flow
from crowdgain.flows.runtime.handle import Handle
from crowdgain.flows.runtime.links import announce
from crowdgain.flows.runtime.tasks import step
from crowdgain.models.settings import Settings
from crowdgain.tasks.config import Config, ModelOptions, Payment
from crowdgain.tasks.config.names import metric_names, parameters, short_values
from crowdgain.tasks.export.tables import write_table
from crowdgain.tasks.pay import Payments, pay_workers
from crowdgain.tasks.pay.reports import Reports
from crowdgain.tasks.track.run import Run
from crowdgain.tasks.train.settings import settings_of

_MAX_SHOWN = 20


@command_flow("crowdgain-pay")
def pay_flow(config: Config, read_already: Handle[Reports]) -> None:
    reports = ingest(read_already)
    inputs = Handle(reports.value.inputs)
    out = config.out_path()
    params = {f"pay.{key}": short_values([value])[0] for key, value in config.pay if value}
    run = steps.connect(inputs, Handle(config), "pay", params | parameters(config))
    with run.value:
        settings = settings_of(config.model, config.objective, config.seed)
        payments = score(reports, config.pay, config.model, Handle(settings))
        track(export(payments, out), out, run)
    table = payments.value.table.sort_values("score", ascending=False).round(4)
    rows = table.to_string(index=False, max_rows=_MAX_SHOWN, na_rep="-").split("\n")
    prior = ", ".join(f"{name} {share:.3f}" for name, share in payments.value.prior.items())
    lines = [*payments.value.notes.lines(), ("Prior", prior), *(("Scores", row) for row in rows)]
    announce([*lines, ("Files", str(out))], run.value)


@step
def ingest(read_already: Reports) -> Reports:
    return read_already


@step
def score(reports: Reports, options: Payment, model: ModelOptions, settings: Settings) -> Payments:
    return pay_workers(reports, options, model, settings)


@step
def export(payments: Payments, out: Path) -> Payments:
    write_table(payments.table, out)
    return payments


@step
def track(payments: Payments, out: Path, run: Run) -> None:
    table = payments.table
    metrics = {
        "n_workers": len(table),
        "n_scored": table["score"].count(),
        "mean_score": table["score"].mean(),
    }
    if "amount" in table:
        metrics["paid"] = table["amount"].sum()
    metrics |= zip(
        metric_names("prior", list(payments.prior)), payments.prior.values(), strict=True
    )
    run.log_files(out.parent, [out.name])
    run.log(metrics=metrics)
