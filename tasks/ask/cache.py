"""Keep what was paid for, as JSON in SQLite. Nothing is evicted, and several runs may share it."""

import hashlib
import json
import sqlite3
import threading
from typing import Any

from crowdgain.models.errors import CrowdgainError
from crowdgain.tasks.config.environment import home

_TABLE = "version_1"


def key_of(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class AnswerCache:
    def __init__(self) -> None:
        self.path = home() / "answers.db"
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.touch(0o600)
        self._lock = threading.Lock()
        self._database = sqlite3.connect(
            self.path, timeout=60, isolation_level=None, check_same_thread=False
        )
        self._execute(f"CREATE TABLE IF NOT EXISTS {_TABLE} (key TEXT PRIMARY KEY, value TEXT)")

    def get(self, key: str) -> Any:
        rows = self._execute(f"SELECT value FROM {_TABLE} WHERE key = ?", (key,))
        return json.loads(rows[0][0]) if rows else None

    def put(self, values: dict[str, Any]) -> None:
        """All of them or none, and on disk when it returns."""
        copy = f"REPLACE INTO {_TABLE} SELECT key, value FROM json_each(?)"
        self._execute(copy, (json.dumps({key: json.dumps(v) for key, v in values.items()}),))

    def _execute(self, statement: str, parameters: tuple[str, ...] = ()) -> list[Any]:
        try:
            with self._lock:
                return self._database.execute(statement, parameters).fetchall()
        except sqlite3.Error as error:
            raise CrowdgainError(
                f"{self.path}: the answers cannot be kept ({error}), so no more are asked for. If "
                f"the file is damaged, move it away; its answers are then paid for again"
            ) from error
