import threading

import pytest

from tests.support.modbus import words
from tests.support.polling import one_device, points, poll_once


@pytest.mark.parametrize("kind", ["tcp", "rtu+tcp", "rtu", "ascii"])
def test_every_kind_of_link_and_table(tmp_path, serve, kind):
    server = serve(kind)
    server.set(0, [*words("f", 12.5), 1, 0, *[0] * 7, 1])
    lines = """
        real = { address = 0, type = "float32" }
        whole = { register = 30003, type = "uint16" }
        on = { table = "coil", address = 2 }
        off = { table = "coil", address = 3 }
        far = { table = "coil", address = 11 }
        input = { table = "discrete", address = 11 }
    """
    readings = poll_once(tmp_path, one_device(server, lines, timeout="5 s"))
    assert readings == {"d.real": 12.5, "d.whole": 1, "d.on": 1, "d.off": 0, "d.far": 1, "d.input": 1}
    assert sorted(request[1:4] for request in server.requests) == [(1, 2, 10), (2, 11, 1), (3, 0, 2), (4, 2, 1)]


def test_neighbours_share_a_request(tmp_path, serve):
    server = serve()
    poll_once(tmp_path, one_device(server, points(a=10, b=11, c=15, far=500), timeout="5 s"))
    assert [(request.address, request.count) for request in server.requests] == [(10, 6), (500, 1)]


def test_links_are_polled_side_by_side(tmp_path, serve):
    both_asked, text = threading.Barrier(2), ""
    for name in "ab":
        server = serve()
        server.set(0, [7])
        server.on_request = lambda request: both_asked.wait(10)
        text += f'[links.{name}]\nurl = "{server.url}"\ntimeout = "5 s"\n[devices.{name}]\nlink = "{name}"\n'
        text += f"[devices.{name}.points]\n{points(x=0)}"
    assert poll_once(tmp_path, text) == {"a.x": 7, "b.x": 7}
