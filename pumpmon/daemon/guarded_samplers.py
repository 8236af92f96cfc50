"""Keeps a sampler's exception from the other pumps, and from the totals of its own."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from pydantic_core import from_json, to_json

from pumpmon.config.settings import Config
from pumpmon.measure.sample import Readings, Sample
from pumpmon.measure.shared_meters.group import Group
from pumpmon.measure.soundings import Sounding
from pumpmon.store.internal_errors import GOOD_POLLS_TO_RECOVER, InternalErrors
from pumpmon.store.spool import States

# After this many failed polls the saved state may itself be the cause, so samplers that lack it are tried as well.
_FAILED_POLLS_TO_START_AFRESH = 30

# These name the work that can fail, in the log and in `status`.
_SAMPLING = "making a sample"
_SAVING = "saving the state"
_RESTORING = "restoring the saved state"


class _Saved:
    """A pump's last state. Its large part, the habits, is kept as JSON, which takes a tenth of the memory."""

    __slots__ = ("_habits", "_latest", "skew_ms")

    def __init__(self) -> None:
        self._latest: Mapping[str, Any] = {}
        self._habits: bytes | None = None
        self.skew_ms = 0  # the clock's, when the state was saved

    def update(self, state: Mapping[str, Any], skew_ms: int) -> Mapping[str, Any]:
        """Take a state, which may leave the habits out. Returns it with any habits as JSON, which the spool takes."""
        if "habits" in state:
            self._habits = to_json(state["habits"])
            state = {**state, "habits": self._habits}
        self._latest, self.skew_ms = state, skew_ms
        return state

    @property
    def state(self) -> dict[str, Any]:
        return {**self._latest, "habits": from_json(self._habits)} if self._habits else dict(self._latest)


class GuardedSamplers:
    """One group's samplers, whose exceptions go to `errors` and no further.

    A sampler that raises may have taken a counter's step and made no claim for it. So the group then goes back to the
    state of its last samples, as after a restart, and its counters carry their totals across the polls that failed.
    """

    def __init__(self, config: Config, names: Sequence[str], period_ms: int, errors: InternalErrors) -> None:
        self._new_group = partial(Group, config, spacing_ms=period_ms)
        self._names, self._errors = names, errors
        self._group = self._new_group(names)
        self._saved: defaultdict[str, _Saved] = defaultdict(_Saved)  # by pump
        self._failed_polls = 0

    def restore(self, states: States, skew_ms: int) -> None:
        for name in self._names:
            if name in states:
                self._restore(name, states[name], skew_ms)

    def _restore(self, name: str, state: Mapping[str, Any], skew_ms: int) -> None:
        """Carry on from a state. If that fails, the pump starts afresh, since the same state would only fail again."""
        with self._errors.containing(name, _RESTORING, GOOD_POLLS_TO_RECOVER):
            self._group.samplers[name].memory.restore(state, skew_ms)
            self._saved[name].update(state, skew_ms)
            return
        self._saved.pop(name, None)
        self._group.samplers |= self._new_group([name]).samplers

    def sample(self, time_ms: int, readings: Readings, skew_ms: int) -> tuple[list[Sample], States]:
        """Returns the samples of a poll and the states that follow them, or none of either if a sampler raises."""
        samples = self._try(time_ms, readings, skew_ms)
        if not samples:
            self._failed_polls += 1
            if not self._failed_polls % _FAILED_POLLS_TO_START_AFRESH:
                samples = self._try(time_ms, readings, skew_ms)
        if not samples:
            for name, saved in list(self._saved.items()):
                self._restore(name, saved.state, saved.skew_ms)
            return [], {}
        self._failed_polls = 0
        errors, states = self._errors, {}
        for name, sampler in self._group.samplers.items():
            errors.worked(name, _RESTORING)
            try:
                # Only a full save shows that saving works again, and makes up for one that failed.
                state = sampler.memory.save() if errors.has(name, _SAVING) else sampler.memory.save_changes()
                states[name] = self._saved[name].update(state, skew_ms)
                errors.worked(name, _SAVING)
            except Exception as error:
                errors.failed(name, _SAVING, error, GOOD_POLLS_TO_RECOVER)
        return samples, states

    def _try(self, time_ms: int, readings: Readings, skew_ms: int) -> list[Sample]:
        """Returns the samples of a poll. If a sampler raises, there are none, and new samplers take over."""
        name = self._names[-1]  # A station's header comes last.
        try:
            samples = self._group.from_readings(time_ms, readings, skew_ms)
        except Exception as error:
            self._errors.failed(name, _SAMPLING, error, GOOD_POLLS_TO_RECOVER)
            self._group = self._new_group(self._names)
            return []
        self._errors.worked(name, _SAMPLING)
        return samples

    def take_up(self, soundings: Mapping[str, Sequence[Sounding]]) -> Iterator[str]:
        """Give each sampler its soundings, and yield the name of each that had others."""
        for name, sampler in self._group.samplers.items():
            if list(sampler.memory.soundings) != list(own := soundings.get(name, ())):
                sampler.memory.take_up(own)
                yield name

    def save(self) -> States:
        """Returns each pump's whole state, or the last that it gave if it cannot give one now."""
        states = {name: saved.state for name, saved in self._saved.items()}
        for name, sampler in self._group.samplers.items():
            with self._errors.containing(name, _SAVING, GOOD_POLLS_TO_RECOVER):
                states[name] = sampler.memory.save()
        return states
