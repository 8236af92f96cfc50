"""Fault runs of several collectors, each a real process, on one PostgreSQL."""

import random
import threading
import time
from contextlib import ExitStack, closing

import psycopg

from tests.support.faults import Rig
from tests.support.modbus import Server
from tests.support.postgres import Postgres
from tests.support.process import until
from tests.support.proxy import Proxy

LATEST = "SELECT coalesce(max(time_ms), 0) FROM samples WHERE pump_id = %s"
LOST_BY_A_KILL_S = 2  # the last polls, which have not reached the spool


def _rig(stack, folder, name, url):
    server = Server().listen()
    stack.callback(server.stop)
    return stack.enter_context(closing(Rig(folder / name, server, url, name=name)))


def _latest(url):
    """By pump, the time of its last stored sample in seconds. Nothing, while there is no server or no table."""
    try:
        with psycopg.connect(url, connect_timeout=2) as connection:
            pumps = connection.execute("SELECT name, id FROM pumps").fetchall()
            return {name: connection.execute(LATEST, [pump_id]).fetchone()[0] / 1000 for name, pump_id in pumps}
    except psycopg.Error:
        return {}


def _wait_until_stored(url, rigs):
    now = time.time()
    until(lambda: time.sleep(0.3) or all(_latest(url).get(rig.name, 0) > now for rig in rigs))


def _account(rigs, url, kills=()):
    lost = by_a_kill = duplicated = uncounted = 0
    for rig in rigs:
        rig.daemons[-1].stop()
    for rig in rigs:
        rig.config.path.write_text(rig.text.replace(rig.config.database, url))
        if rig.status_file["waiting"]:  # a stop waits only so long for the spool to empty
            rig.start().stop()
        missing, twice = rig.account()
        own = [at for name, at in kills if name == rig.name]
        killed = [poll for poll in missing if any(abs(at - rig.served[poll - 1]) < LOST_BY_A_KILL_S for at in own)]
        lost += len(missing) - len(killed)
        by_a_kill += len(killed)
        duplicated += len(twice)
        uncounted += abs(rig.uncounted_polls())
    polls = sum(len(rig.served) for rig in rigs)
    return {"polls": polls, "lost": lost, "by_a_kill": by_a_kill, "duplicated": duplicated, "uncounted": uncounted}


def cut_off_in_turn(folder, postgres, collectors, seconds, round_trip_s, seed):
    """Each loses its power at a random moment: its connections go silent, and stay open at the server."""
    url, chance, kills = postgres.new_database(), random.Random(seed), []
    behind, recovering, ending = {"sound": 0.0, "restarted": 0.0}, {}, threading.Event()

    def watch():
        while not ending.wait(0.25):
            for name, stored_s in _latest(url).items():
                if name not in recovering:
                    behind["sound"] = max(behind["sound"], time.time() - stored_s)
                elif restarted_s := recovering[name]:
                    behind["restarted"] = max(behind["restarted"], time.time() - restarted_s)
                    if stored_s > restarted_s:
                        del recovering[name]

    with ExitStack() as stack:
        proxies = [stack.enter_context(closing(Proxy(postgres.port, round_trip_s))) for _ in range(collectors)]
        rigs = [
            _rig(stack, folder, f"p{at}", url.replace(f":{postgres.port}/", f":{proxy.port}/"))
            for at, proxy in enumerate(proxies)
        ]
        for rig in rigs:
            rig.start()
        _wait_until_stored(url, rigs)
        watcher = threading.Thread(target=watch)
        watcher.start()
        stack.callback(ending.set)
        began, turn_s = time.monotonic(), seconds / collectors
        for at, (rig, proxy) in enumerate(zip(rigs, proxies, strict=True)):
            time.sleep(max(began + (at + chance.uniform(0, 0.5)) * turn_s - time.monotonic(), 0))
            recovering[rig.name] = None
            proxy.go_silent()
            kills.append((rig.name, time.monotonic()))
            rig.daemons[-1].kill()
            proxy.restore()
            recovering[rig.name] = time.time()
            rig.start()
        time.sleep(max(began + seconds - time.monotonic(), 0))
        _wait_until_stored(url, rigs)
        ending.set()
        watcher.join()
        return _account(rigs, url, kills) | {f"{kind}_behind_s": round(lag, 1) for kind, lag in behind.items()}


def fail_over(folder, collectors, seconds):
    """A primary with a synchronous standby is killed, and the standby is promoted."""
    with ExitStack() as stack:
        primary = Postgres()
        stack.callback(primary.remove)
        name = primary.new_database().rpartition("/")[2]
        standby = Postgres(standby_of=primary)
        stack.callback(standby.remove)
        both = f"postgresql://postgres@127.0.0.1:{standby.port},127.0.0.1:{primary.port}/{name}"
        rigs = [_rig(stack, folder, f"p{at}", both) for at in range(collectors)]
        for rig in rigs:
            rig.start()
        _wait_until_stored(primary.url(name), rigs)
        time.sleep(seconds / 2)
        primary.kill()
        time.sleep(min(seconds / 4, 10))
        standby.promote()
        promoted = time.monotonic()
        _wait_until_stored(standby.url(name), rigs)
        back_s = time.monotonic() - promoted
        time.sleep(seconds / 4)
        restarts = sum(len(rig.daemons) - 1 for rig in rigs)
        return _account(rigs, both) | {"restarts": restarts, "storing_again_s": round(back_s, 1)}
