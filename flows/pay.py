"""Pay forecasters: ingest -> score -> export -> track."""

from __future__ import annotations

from prefect import flow

from crowdgain.flows.launch import read_once
from crowdgain.flows.linking import announce, start_run
from crowdgain.tasks.config import Config
from crowdgain.tasks.payments import pay_workers, read_reports
from crowdgain.tasks.steps import step
from crowdgain.tasks.writers import write_table

_MOST_SHOWN = 20


@flow(name="crowdgain-pay", persist_result=False)
def pay_flow(config: Config) -> None:
    reports = step("ingest", read_once, config, read_reports)
    notes, out = reports.inputs.notes, config.out_path()
    with start_run(config, reports.inputs.origins, ("pay", "prior")) as run:
        payments = step("score", pay_workers, reports, config)
        table = payments.table
        step("export", write_table, table, out)
        step("track", run.log_files, [out])
        metrics = {
            "n_workers": len(table),
            "n_scored": table["score"].count(),
            "mean_score": table["score"].mean(),
        }
        run.log(
            {"prior_used": payments.prior},
            metrics | ({"paid": table["amount"].sum()} if "amount" in table else {}),
        )
    best = (
        table.sort_values("score", ascending=False)
        .round(4)
        .to_string(index=False, max_rows=_MOST_SHOWN, na_rep="-")
    )
    lines = notes.lines()
    lines.append(
        ("Prior", ", ".join(f"{name} {share:.3f}" for name, share in payments.prior.items()))
    )
    announce([*lines, *(("Scores", row) for row in best.split("\n")), ("Files", str(out))], run)
