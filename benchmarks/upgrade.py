"""A database that each release's own demo made, opened by the present code on SQLite and on PostgreSQL."""

import json
import math
import os
import re
import subprocess
from datetime import UTC, datetime

from benchmarks.releases import COMMITS, checkout, command
from tests.support.postgres import Postgres

QUERIES = (("history", "--by", "day"), ("history", "--by", "month"), ("export",), ("alerts", "list"))


def answers(source, folder, until):
    found = {}
    for query in QUERIES:
        done = subprocess.run(
            **command(source, folder, *query, "--to", until, "--format", "json"), check=True, capture_output=True
        )
        found[" ".join(query)] = json.loads(done.stdout)
    return found


def is_same(was, now):
    return math.isclose(was, now, rel_tol=1e-9, abs_tol=1e-9) if {type(was), type(now)} == {float} else was == now


def compare(title, old, folder, until):
    before, after = answers(old, folder, until), answers(os.getcwd(), folder, until)
    for query, rows in before.items():
        pairs = zip(rows, after[query], strict=True)
        changed = {name for was, now in pairs for name in was if not is_same(was[name], now[name])}
        print(f"{title}, {query}: {len(rows):,} rows; fields that differ: {', '.join(sorted(changed)) or 'none'}")


def main(folder):
    postgres = Postgres()
    try:
        for release in COMMITS:
            old, demo = checkout(folder, release), folder / f"demo-{release}"
            url, path = postgres.new_database(), demo / "pumpmon.toml"
            quietly = {"check": True, "capture_output": True}
            subprocess.run(**command(old, folder, "demo", "--dir", demo, "--for", "3s"), **quietly)
            subprocess.run(**command(old, demo, "db", "copy", url), **quietly)
            until = datetime.now(UTC).isoformat(timespec="seconds")
            compare(f"{release} on SQLite", old, demo, until)
            path.write_text(f'database = "{url}"\n' + re.sub(r"(?m)^database = .*", "", path.read_text()))
            compare(f"{release} on PostgreSQL", old, demo, until)
    finally:
        postgres.remove()
