"""A program that runs one query on the Parquet files in its working folder.

A stored model may hold a query, so the query is not trusted. It gets a process of its own because
DuckDB's limits do not reach inside one call of a function, such as `repeat`.
"""

import glob
import json
import sys
from typing import Any

import duckdb

_TABLE_FUNCTIONS = {"unnest", "range", "generate_series", "json_each", "json_tree"}


def _check(database: duckdb.DuckDBPyConnection, query: str) -> None:
    nodes: list[dict[str, Any]] = []
    serialized = database.execute("SELECT json_serialize_sql(?)", [query]).fetchall()[0][0]

    def visit(node: dict[str, Any]) -> dict[str, Any]:
        nodes.append(node)
        return node

    tree = json.loads(serialized, object_hook=visit)
    if tree.get("error_type") == "parser":
        sys.exit(tree["error_message"])
    if tree["error"] or len(tree["statements"]) != 1:
        sys.exit("it must be one SELECT, and a PIVOT must list its values with IN")
    own = {each["key"].lower() for node in nodes for each in node.get("cte_map", {}).get("map", [])}
    for node in nodes:
        if node.get("type") == "BASE_TABLE":
            name, allowed = node["table_name"], {"source", *own}
        elif node.get("type") in ("TABLE_FUNCTION", "SHOW_REF"):
            name, allowed = node.get("function", {}).get("function_name", "SHOW"), _TABLE_FUNCTIONS
        else:
            continue
        if name.lower() not in allowed:
            sys.exit(f"it can read only the table `source`, and not {name!r}")


def main(query: str, settings: dict[str, Any], memory: int, disk: int) -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
        resource.setrlimit(resource.RLIMIT_FSIZE, (disk, disk))
    bounds = {"memory_limit": f"{memory // 2}B", "max_temp_directory_size": f"{disk}B"}
    database = duckdb.connect(config=settings | bounds | {"temp_directory": "spill"})
    _check(database, query)
    files = sorted(glob.glob("source-*"))
    database.read_parquet(files, union_by_name=True).create_view("source")
    database.execute("SET allowed_paths = ?", [[*files, "result"]])
    database.execute("SET enable_external_access = false; SET lock_configuration = true")
    result = database.sql(query)
    # JSON would keep the quotes around a string.
    columns = [
        duckdb.SQLExpression(f"#{number}" + (" ->> '$'" if str(kind) == "JSON" else "")).alias(name)
        for number, (name, kind) in enumerate(zip(result.columns, result.types, strict=True), 1)
    ]
    result.select(*columns).write_parquet("result", compression="zstd", use_tmp_file=False)


if __name__ == "__main__":
    try:
        main(*json.load(sys.stdin))
    except (duckdb.OutOfMemoryException, MemoryError):
        sys.exit("it needs more memory than its limit")
    except duckdb.Error as error:
        sys.exit(str(error).partition("\nLINE")[0])
