"""A Modbus server in a process of its own, and the measuring of whatever polls it."""

import asyncio
import contextlib
import multiprocessing
import os
import random
import resource
import struct
import subprocess
import time
from dataclasses import dataclass

import psutil

from benchmarks.releases import command
from tests.support.process import Background, free_port, until

POINTS = {
    "flow": (990, "gpm"),
    "pressure": (60, "psi"),
    "volts": (480, "V"),
    "amps": (92, "A"),
    "power_factor": (0.86, ""),
}


def _serve(port, polls):
    chance = random.Random(1)
    blocks = [struct.pack(">5f", *(chance.gauss(mean, mean / 200) for mean, _ in POINTS.values())) for _ in range(997)]

    class Device(asyncio.Protocol):
        def connection_made(self, transport):
            self.transport = transport

        def data_received(self, frame):
            address, count = struct.unpack(">HH", frame[8:12])
            polls.value += address == 0
            data = blocks[polls.value % len(blocks)][2 * address : 2 * (address + count)]
            self.transport.write(frame[:4] + struct.pack(">H", len(data) + 3) + frame[6:8] + bytes([len(data)]) + data)

    async def run():
        server = await asyncio.get_running_loop().create_server(Device, "127.0.0.1", port, backlog=2048)
        await server.serve_forever()

    asyncio.run(run())


@dataclass
class Server:
    port: int
    polls: object  # a shared count


@contextlib.contextmanager
def modbus_server():
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 16384), most))
    server = Server(free_port(), multiprocessing.RawValue("q", 0))
    process = multiprocessing.Process(target=_serve, args=(server.port, server.polls), daemon=True)
    process.start()
    time.sleep(0.5)
    try:
        yield server
    finally:
        process.kill()


def configuration(server, pumps, every="1 s", top=""):
    """Pumps p0, p1 and so on, each with five float32 values in one block on a link of its own."""
    text = f'timezone = "America/Chicago"\npoll_every = "{every}"\n{top}\n'
    for at in range(pumps):
        text += f'[links.l{at}]\nurl = "tcp://127.0.0.1:{server.port}"\n[devices.d{at}]\nlink = "l{at}"\n'
        for place, (name, (_, unit)) in enumerate(POINTS.items()):
            text += f'points.{name} = {{ address = {2 * place}, type = "float32", unit = "{unit}" }}\n'
        text += f'[pumps.p{at}]\nlift = "120 ft"\nmin_efficiency = "50 %"\ndischarge_pressure = "d{at}.pressure"\n'
        text += "".join(f'{name} = "d{at}.{name}"\n' for name in POINTS if name != "pressure")
    return text


@contextlib.contextmanager
def daemon(folder, text, source=None):
    """`source` is a checkout to run, in place of the present code."""
    folder.mkdir(exist_ok=True)
    (folder / "pumpmon.toml").write_text(text)
    # The first start makes the database, and Alembic would stay in the daemon's memory.
    subprocess.run(**command(source or os.getcwd(), folder, "db", "upgrade"), check=True, capture_output=True)
    running = Background(folder, "run", env=source and os.environ | {"PYTHONPATH": str(source)}).wait_for("polling")
    try:
        yield running
        running.stop()
    finally:
        running.kill()


@dataclass
class Usage:
    microseconds_a_poll: float
    core_pct: float
    megabytes: list  # resident, at each quarter of the run
    written_a_day_mb: float


def watch(pid, server, seconds, warm_up=8):
    """What a process, with all its threads, uses once it has settled."""
    process = psutil.Process(pid)
    until(lambda: server.polls.value)
    time.sleep(warm_up)

    def now():
        return sum(process.cpu_times()[:2]), server.polls.value, process.io_counters().write_bytes, time.monotonic()

    before, megabytes = now(), []
    for _ in range(4):
        time.sleep(seconds / 4)
        megabytes.append(round(process.memory_info().rss / 1e6))
    cpu, polls, written, took = (end - start for start, end in zip(before, now(), strict=True))
    return Usage(round(1e6 * cpu / polls), round(100 * cpu / took, 2), megabytes, round(written / took * 86400 / 1e6))
