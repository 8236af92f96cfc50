"""The `storage` alert's messages wait in the status file, and must be sent as what they are after a restart."""

from contextlib import closing

import pytest

from pumpmon.alerts import courier, storage
from pumpmon.alerts.receivers import digest
from pumpmon.alerts.storage import StorageWatch
from pumpmon.store.status_file import StatusFile, read_status_file
from tests.support.process import until
from tests.support.station import PLAIN, POINTS, write_config

URL = "json://receiver.invalid/"
OPENED = "pumpmon: host: storage opened"
CLOSED = "pumpmon: host: storage closed"


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path, f'[alerts]\ndelay = "1 ms"\nnotify = ["{URL}"]\n{POINTS}\n[pumps.p]\n{PLAIN}')


@pytest.fixture(autouse=True)
def nothing_gets_through(monkeypatch):
    monkeypatch.setattr(courier, "send", lambda recipient, letter: False)


def sent_after_a_restart(config, monkeypatch):
    """Returns the title and the `closing` of each letter that a new daemon sends from the status file."""
    sent = []

    def send(recipient, letter):
        sent.append((letter.title, letter.closing))
        return True

    monkeypatch.setattr(courier, "send", send)
    with closing(StatusFile(config.spool_path)) as status_file:
        watch = StorageWatch(status_file)

        def is_emptied():
            watch.check(config, None)
            return not status_file.values["messages"]

        until(is_emptied)
    return sent


def test_closing_is_saved_and_does_not_depend_on_the_title(config, monkeypatch):
    titles = {"opened": "the disk is closed", "closed": "all is well"}
    monkeypatch.setattr(storage, "words", lambda config, host, alert, event: (titles[event], "body"))
    with closing(StatusFile(config.spool_path)) as status_file:
        watch = StorageWatch(status_file)

        def count_waiting(problem):
            watch.check(config, problem)
            return len(status_file.values["messages"])

        until(lambda: count_waiting("the disk is full") == 1)
        until(lambda: count_waiting(None) == 2)
        watch.courier.finish_attempts()
    assert sent_after_a_restart(config, monkeypatch) == [("the disk is closed", False), ("all is well", True)]


@pytest.mark.parametrize("progress", [[], [{}], [{"0": 4.0}]], ids=["1.0", "1.1", "1.1-failing"])
def test_messages_of_earlier_releases_are_told_by_their_title(config, monkeypatch, progress):
    with closing(StatusFile(config.spool_path)) as status_file:
        status_file.update(messages=[[digest(URL), title, "body", *progress] for title in (OPENED, CLOSED)])
    assert sent_after_a_restart(config, monkeypatch) == [(OPENED, False), (CLOSED, True)]


def test_a_message_of_release_1_1_keeps_its_progress(config):
    with closing(StatusFile(config.spool_path)) as status_file:
        status_file.update(messages=[[digest(URL), CLOSED, "body", {"0": 4.0}]])
        watch = StorageWatch(status_file)
        watch.check(config, None)
        watch.courier.finish_attempts()
    assert read_status_file(config.spool_path)["messages"] == [[digest(URL), CLOSED, "body", {"0": 4.0}, True]]
