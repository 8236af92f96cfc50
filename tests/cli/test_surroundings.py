"""Commands in a shell that lacks Unicode, or the service's variables."""

import os

import pytest

from tests.support.process import rows, run
from tests.support.station import ON, PLAIN, steady


def test_a_table_in_ascii_is_spelled_out_and_lines_up(bench):
    made = bench({"Brücke 井": PLAIN}, top='units = "metric"')
    made.feed(steady(ON, 0, 3601), "Brücke 井")
    said = run(made.folder, "history", "--by", "total", env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
    assert all(spelled in said for spelled in ("+/-", "m3", r"Brucke \u4e95"))
    headings, _, figures = said.splitlines()[:3]
    assert len(headings) == len(figures)


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ('[links.far]\nurl = "tcp://${NOT_SET}:502"', "links.far.url"),
        ('[scada]\nlisten = "0.0.0.0:5502"\nallow = "${NOT_SET}"', "scada.allow"),
    ],
)
def test_a_variable_is_needed_only_by_the_commands_that_use_it(bench, table, key):
    made = bench(PLAIN)
    made.feed(steady(ON, 0, 60))
    link = 'link = "far"\n' if "links" in table else ""
    text = made.config.path.read_text().replace("[devices.d.points]", f"[devices.d]\n{link}[devices.d.points]")
    made.config.path.write_text(f"{text}\n{table}")
    assert rows(made.folder, "status")[0]["flow_gpm"] == 990
    for command in ("check", "read") if link else ("check",):
        assert f"{key}: the environment variable NOT_SET is not set" in run(made.folder, command, status=2).stderr
