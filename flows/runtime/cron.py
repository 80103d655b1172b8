"""Say when a cron expression will run, by Prefect's own reading of it."""

import asyncio

from prefect.server.schemas.schedules import CronSchedule

from crowdgain.models.errors import InputError

_USUAL_FIELDS = 5
_TIMES_SHOWN = 3


def next_runs(cron: str) -> str:
    """In a sentence. An expression that Prefect refuses, or would never run, is an error."""
    usage = 'it takes five fields, such as "0 2 * * *"'
    try:
        schedule = CronSchedule(cron=cron, timezone="UTC")
    except ValueError:
        raise InputError(f"--cron {cron!r}: Prefect cannot read this; {usage}") from None
    try:
        times = asyncio.run(schedule.get_dates(_TIMES_SHOWN))
    except ValueError:
        raise InputError(f"--cron {cron!r}: no date matches this; {usage}") from None
    if len(cron.split()) <= _USUAL_FIELDS:
        return f"The next runs are at {', '.join(f'{time:%a %Y-%m-%d %H:%M}' for time in times)}."
    listed = ", ".join(f"{time:%a %Y-%m-%d %H:%M:%S}" for time in times)
    return f"The next runs are at {listed}. Prefect takes the sixth field for the seconds."
