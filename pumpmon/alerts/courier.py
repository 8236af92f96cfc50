"""Takes letters to their recipients. Each recipient has its own queue, so one that fails or hangs delays no other.

Each address or number in a URL is a recipient, copies included. Once one has been given up on, each later letter to
it is tried once.

A letter can arrive twice in three cases: the receiver took it without saying so, pumpmon was stopped between sending
it and recording that, or its URL was changed while another address in that URL was still waiting.
"""

import logging
import threading
import time
from collections.abc import Hashable

from pumpmon.alerts.receivers import Letter, Recipient, recipients, send
from pumpmon.config.settings import Config
from pumpmon.fault_log import FaultLog
from pumpmon.store.outbox import Progress
from pumpmon.times import span

log = logging.getLogger("pumpmon")

# These two values are saved in a message's progress.
SENT = "sent"
GIVEN_UP = "given up"
# The wait between tries doubles, from the first of these up to the second.
_FIRST_RETRY_S = 2.0
_LONGEST_RETRY_S = 300.0
_AT_ONCE = threading.Semaphore(8)  # limits the attempts under way, since each takes a process


class _Attempt(threading.Thread):
    """Tries once, in the background, to send one letter to one recipient."""

    def __init__(self, recipient: Recipient, key: Hashable, letter: Letter) -> None:
        super().__init__(name="message", daemon=True)
        self.key = key
        self.succeeded = False
        self._recipient = recipient
        self._letter = letter
        self.start()

    def run(self) -> None:
        with _AT_ONCE:
            self.succeeded = send(self._recipient, self._letter)


class _RecipientQueue:
    """Sends one recipient's letters one at a time, in order."""

    def __init__(self, recipient: Recipient) -> None:
        self.attempt: _Attempt | None = None
        self.sent: set[Hashable] = set()  # the keys of letters that were sent, until the caller has recorded that
        self.is_given_up: bool | None = None  # None until this process knows whether the recipient works
        self._recipient = recipient
        self._fault = FaultLog(recipient.label, "is receiving again")
        self._retry_at = 0.0
        self._wait_s = _FIRST_RETRY_S
        self._failed_at: float | None = None

    @property
    def is_failing(self) -> bool:
        return self._failed_at is not None

    def advance(self, key: Hashable, letter: Letter, failing_s: float, patience_s: float) -> str | float:
        """Start or follow up an attempt at the first letter.

        Returns SENT, GIVEN_UP, or for how many seconds the letter has now been failing.
        """
        attempt = self.attempt
        if attempt and not attempt.is_alive():
            self.attempt = None
            if attempt.succeeded:
                self._succeeded(attempt.key)
            elif attempt.key == key:
                return self._failed(failing_s, patience_s)
        if key in self.sent:
            return SENT
        if self.attempt is None and time.monotonic() >= self._retry_at:
            self.attempt = _Attempt(self._recipient, key, letter)
        return failing_s

    def _succeeded(self, key: Hashable) -> None:
        self.sent.add(key)
        self.is_given_up = False
        self._failed_at = None
        self._wait_s = _FIRST_RETRY_S
        self._fault.end()

    def _failed(self, failing_s: float, patience_s: float) -> str | float:
        """Plan the next try, or give up. Returns GIVEN_UP, or for how many seconds the letter has been failing.

        Time is counted from try to try, so neither a wrong clock nor a stopped daemon uses up the patience.
        """
        now = time.monotonic()
        failing_s += now - (self._failed_at or now)
        self._failed_at = now
        if self.is_given_up:
            return GIVEN_UP
        if failing_s >= patience_s:
            self.is_given_up = True
            log.error(
                "%s: given up on after %s of failing; each later message to it is tried once",
                self._recipient.label,
                span(1000 * patience_s),
            )
            return GIVEN_UP
        self._retry_at = now + min(self._wait_s, patience_s - failing_s)
        self._wait_s = min(2 * self._wait_s, _LONGEST_RETRY_S)
        self._fault.start("a message could not be delivered; it is kept, and will be tried again")
        return failing_s


class Courier:
    """Sends letters in the background, in rounds.

    In each round, call `start_round`, and then `advance` for every letter that waits, oldest first. Neither waits for a
    recipient.
    """

    def __init__(self) -> None:
        self._queues: dict[Recipient, _RecipientQueue] = {}
        self._busy: set[Recipient] = set()  # those for whom an earlier letter is still waiting in this round

    def start_round(self) -> None:
        self._busy.clear()

    def advance(self, config: Config, url: str, key: Hashable, letter: Letter, progress: Progress) -> Progress:
        """Move a letter on toward each recipient in a URL. Returns its new progress, for the caller to save."""
        new = dict(progress)
        for recipient in recipients(config, url):
            queue = self._queue_for(recipient)
            position = str(recipient.position)
            state = progress.get(position, 0.0)
            if state == GIVEN_UP and queue.is_given_up is False:
                new[position] = SENT  # a later letter has arrived, so `status` need not report this one
            elif state == GIVEN_UP:
                queue.is_given_up = True
            elif not isinstance(state, str) and recipient not in self._busy:
                state = queue.advance(key, letter, state, config.settings.alerts.give_up_after)
                is_settled = isinstance(state, str)
                # A first try that is still under way is left out, since any number here is reported as a failure.
                if is_settled or state != 0 or queue.is_failing:
                    new[position] = state
                if not is_settled:
                    self._busy.add(recipient)
        return new

    def _queue_for(self, recipient: Recipient) -> _RecipientQueue:
        if recipient not in self._queues:
            self._queues[recipient] = _RecipientQueue(recipient)
        return self._queues[recipient]

    def recorded(self, key: Hashable) -> None:
        """Forget that a letter was sent, now that the caller has its progress."""
        for queue in self._queues.values():
            queue.sent.discard(key)

    def finish_attempts(self) -> bool:
        """Wait for the attempts that are under way. Returns whether there were any."""
        attempts = [queue.attempt for queue in self._queues.values() if queue.attempt and queue.attempt.is_alive()]
        for attempt in attempts:
            attempt.join()
        return bool(attempts)


def is_finished(config: Config, url: str, progress: Progress) -> bool:
    """Returns whether each recipient in a URL has been sent a letter, or has been given up on."""
    return all(isinstance(progress.get(str(each.position)), str) for each in recipients(config, url))


def trouble_with(config: Config, url: str, progress: Progress) -> str | None:
    """Returns the text for `status` that says which recipients are not getting a letter, if any are not."""
    states = [(each.label, progress.get(str(each.position), SENT)) for each in recipients(config, url)]
    words = [
        f"{label} {'was given up on' if state == GIVEN_UP else 'is failing, and is being tried again'}"
        for label, state in states
        if state != SENT
    ]
    return "; ".join(words) or None
