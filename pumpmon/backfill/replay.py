"""Measures a pump's stored samples again, from the state that it really had. Import and recompute both start so."""

from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

from pumpmon.backfill.shared_meters import MembersAt
from pumpmon.config.settings import Config
from pumpmon.measure.sample import Sample
from pumpmon.measure.sampler import Sampler
from pumpmon.store import checkpoints, logbook
from pumpmon.store import samples as stored
from pumpmon.store.database import Database, Transaction
from pumpmon.store.pumps import StoredPump
from pumpmon.times import DAY_MS, END_OF_TIME, HOUR_MS

UNKNOWN_SPACING_MS = 1  # stands for the usual spacing until a sample has a step
_MOST_LANES = 10  # No more lanes than this are taken to lie over the same time.
_LEAD_MS = 2 * HOUR_MS  # A checkpoint holds one lane, so any other needs some time to pick up its counters.
_SAMPLES_TO_LEARN = 200  # With no checkpoint, the checks learn from a day of sound running, and this many samples more.


class Replay:
    """Keeps a sampler for each lane of samples, since setting the clock back lays two lanes over the same time."""

    def __init__(self, config: Config, database: Database, pump: StoredPump) -> None:
        self._config, self._database, self._pump, self._name = config, database, pump, pump.name
        self._members_at = MembersAt(config, database, pump.name) if config.pumps[pump.name].members else None
        with database.reading() as tx:
            self._soundings = logbook.soundings(tx, pump)
        self._samplers: dict[int, Sampler] = {}
        self.sampler = self._new_sampler(UNKNOWN_SPACING_MS)  # the one that measured the last sample

    def run(self, from_ms: int, until_ms: int = END_OF_TIME) -> Iterator[tuple[Sample, Sample]]:
        """Yield each sample as it is stored and as it is now measured, starting some time before `from_ms`."""
        with self._database.reading() as tx:
            low = self._start_before(tx, from_ms)
        samples = stored.paged(self._database, self._pump, low, until_ms)
        for old, following in pairwise(chain(samples, [None])):
            assert old is not None
            yield old, self._measure(old, following)

    def state_before(self, time_ms: int) -> dict[str, Any]:
        """Return the checkpoint that the samples before a time lead to."""
        for old, _ in self.run(time_ms, until_ms=time_ms):
            if old.lane is None and self.sampler.metering:  # What release 1.0 added up will stand.
                self.sampler.metering.settle()
        return self.sampler.memory.checkpoint()

    def _start_before(self, tx: Transaction, time_ms: int) -> int:
        """Take up the best state that is stored, and return the time from which samples must follow it."""
        pump, sampler = self._pump, self.sampler
        if (before := stored.last_before(tx, pump, time_ms)) is None:
            return time_ms
        latest_ms = min(before.reach_ms, before.time_ms - _LEAD_MS)
        found = checkpoints.last_before(tx, pump, latest_ms)
        if found and found.state["fingerprint"] == sampler.memory.fingerprint and stored.at(tx, pump, found.time_ms):
            sampler.memory.take_over(found.state)
            self._samplers[sampler.timeline.lane] = sampler
            return found.time_ms + 1
        # The settings have changed, or an older release stored this time. A fault shows only against sound running.
        sound_ms = stored.last_sound_run_ms(tx, pump, latest_ms) or 0
        earlier = stored.last_before(tx, pump, sound_ms - DAY_MS - _SAMPLES_TO_LEARN * before.held_ms)
        low = earlier.time_ms if earlier else stored.nth_time(tx, pump, 0, 0) or 0
        if found := checkpoints.last_before(tx, pump, low):
            sampler.memory.learn_from(found.state)
        return low

    def _new_sampler(self, spacing_ms: int) -> Sampler:
        config = self._config
        return Sampler(self._name, config.pumps[self._name], config.points, spacing_ms, soundings=self._soundings)

    def _lane_of(self, old: Sample) -> int:
        """Give a sample's lane. Release 1.0 stored none, but its steps say which sample each one follows."""
        if old.lane is not None:
            return old.lane
        ends = {lane: sampler.timeline.time_ms or 0 for lane, sampler in self._samplers.items()}
        latest = max(ends, default=0)
        if old.step_ms:
            return next((lane for lane, end_ms in ends.items() if end_ms == old.time_ms - old.step_ms), latest)
        # Release 1.0 moved its polls on by 1 ms each time that the clock was set back, which shows in the last digit.
        if latest in ends and (old.time_ms - ends[latest]) % 10 == 1:
            return latest + 1
        return latest

    def _with_its_members(self, old: Sample) -> Sample:
        """Give a header's sample with its pumps as they are now stored.

        A pump that has since left the station, or has no sample at that time, stays as it was.
        """
        if self._members_at is None:
            return old
        new = self._members_at(old.time_ms)
        if old.members is None or not old.members.each:
            return old._replace(members=new)
        known = {each.name: each for each in new.each if self._members_at.has(each.name, old.time_ms)}
        by_name = {each.name: each for each in old.members.each} | known
        return old._replace(members=new._replace(each=tuple(by_name.values())))

    def _open_lane(self, lane: int, old: Sample, following: Sample | None) -> None:
        """Make a sampler for a new lane, which starts with what the last sampler has learned."""
        # A first sample has no step to tell the spacing by.
        stepped = old if old.step_ms else following or old
        spacing_ms = stepped.held_ms or UNKNOWN_SPACING_MS
        sampler = self._new_sampler(spacing_ms)
        if self.sampler.timeline.now_ms:
            sampler.memory.learn_from(self.sampler.memory.checkpoint())
        sampler.timeline.lane = lane
        self._samplers[lane] = sampler
        if len(self._samplers) > _MOST_LANES:
            del self._samplers[min(self._samplers.keys() - {lane})]

    def _measure(self, old: Sample, following: Sample | None) -> Sample:
        """Measure a stored sample again, with its lane's sampler."""
        lane = self._lane_of(old)
        is_first = lane not in self._samplers
        if is_first:
            self._open_lane(lane, old, following)
        self.sampler = self._samplers[lane]
        if old.step_ms and self.sampler.timeline.usual_ms == UNKNOWN_SPACING_MS:
            self.sampler.timeline.expect(old.held_ms or UNKNOWN_SPACING_MS)
        new = self.sampler.from_stored(self._with_its_members(old))
        # How much time really passed over a change of the clock was known only then.
        if is_first or old.step_ms is None:
            new = new.with_account_of(old._replace(started=new.started or old.started))
        return new._replace(lane=None if is_first and old.step_ms and old.lane is None else lane)
