"""A span is a stretch of a pump's time. It holds what was used then, and knows what that adds to the sums."""

from msgspec import Struct, field
from msgspec.structs import replace

from pumpmon.measure.checks.flow_at_rest import is_against_a_head
from pumpmon.measure.sample import (
    ENERGY,
    FINE_STEP_MS,
    FLOW,
    HEAD,
    IMPLAUSIBLE,
    KW_PER_GPM_FT,
    LATE,
    LONG_ROW_MS,
    POWER,
    RATES,
    RUN_TIME,
    RUNNING,
    SETTLING,
    UNTIMED,
    VOLUME,
    Sample,
)
from pumpmon.measure.sums import Sums
from pumpmon.times import HOUR_MS

KWH, GALLONS = 0, 1  # The two quantities are indexes into a span's amounts, and into the tuples below.
_NO_AMOUNTS: list[float | None] = [None, None]
OTHER = (GALLONS, KWH)
_RATE_OF = (POWER, FLOW)
_COUNT_OF = (ENERGY, VOLUME)
# A count this near to what the rates give only corrects them. A larger difference arose where there were no rates.
CORRECTION_SHARE = 0.1


class Span(Struct, gc=False):
    """A stretch of time with one set of figures. A span that is given only its times is a gap."""

    start_ms: int
    end_ms: int
    last_ms: int  # the time of the latest sample that has affected it
    rated: list[float | None] = field(default_factory=_NO_AMOUNTS.copy)  # the amounts that rates give
    counted: list[float | None] = field(default_factory=_NO_AMOUNTS.copy)  # counters' amounts, which overrule those
    opening: Sample | None = None  # the sample whose figures hold for it; a gap has none
    closing: Sample | None = None  # the one at its end, for a header
    head_ft: float | None = None
    running: bool | None = None
    under_power: bool = False
    is_unsteady: bool = False  # the pump started or stopped in it, or may have
    is_long: bool = False  # too long to tell how much of it the pump ran
    hides_stops: bool = False  # a mean over starts and stops, which does not tell that either
    ends_in_a_gap: bool = False
    steady: bool = False
    set_aside: int = 0
    is_guessed: bool = False  # its share of a count is only a guess, so it is in no ratio
    posted: bool = False  # it has been added to the sums

    @classmethod
    def held(cls, before: Sample, after: Sample, end_ms: int) -> "Span":
        """Make the span for which the rates of `before` hold. It ends at `after`, or earlier if a gap follows."""
        held_ms = end_ms - before.time_ms
        aside = before.set_aside
        unknown = aside | before.from_counters  # the rates that give no amount
        kw = before.input_kw if before.instant_kw is None else before.instant_kw
        gpm, metered_gpm = before.flow_gpm, before.inputs.meter_flow_gpm
        # The sample's own flow may be a mean. But its zero at rest stands, as what the meter read then was no water.
        if gpm is not None and metered_gpm is not None and (gpm or (before.powered and before.from_counters)):
            gpm = 0.0 if metered_gpm < 0 else metered_gpm
        running = before.powered
        under_power = bool(running)
        if before.from_counters & (POWER | FLOW) == POWER | FLOW and end_ms == after.time_ms:
            # Counts tell only afterwards that the pump ran, and to leave some of them out would tilt the ratio.
            running = after.powered
            under_power = after.powered is not False or after.input_kw is None
        elif after.powered and (before.from_counters or after.counted_kwh or after.counted_gal):
            # A counter sees the part of a step that follows a start, as it misses the part after a stop.
            under_power = under_power or end_ms == after.time_ms
        if aside & POWER and not running:
            running = None
        # Over a start, the head that the water was pumped against is the later sample's.
        for_head = after if under_power and after.powered and not before.powered else before
        head_ft = for_head.head_ft if for_head.instant_head_ft is None else for_head.instant_head_ft
        if for_head.set_aside & HEAD or (for_head.from_counters and (head_ft or 0) < 0):
            head_ft = None
        elif for_head is after and head_ft and before.flow_gpm and not is_against_a_head(before.head_ft):
            head_ft = 0.0  # This water was passing the stopped pump.
        kwh = None if kw is None or unknown & POWER else kw * held_ms / HOUR_MS
        gallons = None if gpm is None or unknown & FLOW else gpm * held_ms / 60_000
        # A counter that has moved once after a rest may have seen a start, though it cannot yet say so.
        has_switched = after.powered not in (before.powered, None) or (
            before.powered is False and after.powered is None and after.status == SETTLING
        )
        ends_in_a_gap = end_ms < after.time_ms
        return cls(
            before.time_ms,
            end_ms,
            after.time_ms,
            rated=[kwh, gallons],
            opening=before,
            closing=after if before.members and end_ms == after.time_ms else None,
            head_ft=head_ft,
            running=running,
            under_power=under_power,
            is_unsteady=has_switched or after.from_counters & LATE > 0,
            is_long=(before.step_ms or held_ms) - before.gap_ms > LONG_ROW_MS,
            ends_in_a_gap=ends_in_a_gap,
            steady=before.status == RUNNING and after.status in (RUNNING, SETTLING) and not ends_in_a_gap,
            set_aside=aside,
        )

    def split_off(self, time_ms: int) -> "Span":
        """End this span at a time, and return the rest of it."""
        share = (self.end_ms - time_ms) / (self.end_ms - self.start_ms)

        def scaled(amounts: list[float | None], share: float) -> list[float | None]:
            return [None if amount is None else amount * share for amount in amounts]

        rest = replace(self, start_ms=time_ms, rated=scaled(self.rated, share), counted=scaled(self.counted, share))
        self.end_ms = time_ms
        self.rated = scaled(self.rated, 1 - share)
        self.counted = scaled(self.counted, 1 - share)
        return rest

    def withdraw(self, what: int) -> None:
        """Set aside the figures that the flags name, because a later check has found them wrong."""
        self.hides_stops = self.hides_stops or bool(what & RUN_TIME)
        self.is_long = self.is_long or bool(what & UNTIMED)
        self.set_aside |= what & ~(RUN_TIME | UNTIMED)
        self.steady = self.steady and not what & RATES
        if what & HEAD:
            self.head_ft = None
        for quantity in (KWH, GALLONS):
            if what & _RATE_OF[quantity]:
                self.rated[quantity] = None
                # A count of nothing only said that the pump seemed to be stopped.
                if self.counted[quantity] == 0:
                    self.counted[quantity] = None
        if self.rated == self.counted == [None, None] and what & POWER:
            self.running = None

    def amount(self, quantity: int) -> float | None:
        """Give the counter's amount if there is one that is not set aside, and otherwise the rate's."""
        counted = self.counted[quantity]
        return self.rated[quantity] if counted is None or self.set_aside & _COUNT_OF[quantity] else counted

    def guide(self, quantity: int) -> float | None:
        """Give the amount to go by when a count is shared out, if the span has one that is likely to be near."""
        if quantity == GALLONS and self.opening and self.opening.is_in_a_wet_well:
            return float(self.length_ms) if self.running else 0.0
        # Neither zero is a guide: a counter may have awaited a refresh, and a running pump's meter may be dead.
        if counted := self.counted[quantity]:
            return counted
        may_be_dead = self.running and not self.rated[quantity] and self.rated[OTHER[quantity]] != 0
        return None if self.is_unsteady or may_be_dead else self.rated[quantity]

    def awaits(self, quantity: int) -> bool:
        """Whether a counter is yet to give one of its amounts."""
        return self.opening is not None and bool(self.opening.from_counters & _RATE_OF[quantity] & ~self.set_aside)

    def add_to(self, sums: Sums, share: float) -> None:
        """Add a share of this span to some sums. A negative share takes it out again."""
        seconds = share * (self.end_ms - self.start_ms) / 1000
        kwh, gallons = self.rated if self.counted == _NO_AMOUNTS else (self.amount(KWH), self.amount(GALLONS))
        if kwh is not None:
            sums.kwh += kwh * share
            sums.energy_s += seconds
            if self.is_long or self.counted[KWH]:
                sums.untimed_kwh += self._untimed(kwh) * share
        if gallons is not None:
            sums.gallons += gallons * share
            sums.volume_s += seconds
            paired_kwh = None if kwh is None or self.is_guessed else kwh * share
            self._add_ratios(sums, seconds, gallons * share, paired_kwh)
        if self.set_aside:
            sums.set_aside_s += seconds
        if self.opening is not None:
            self._add_states(sums, seconds, self.opening)

    def _untimed(self, kwh: float) -> float:
        """Give the energy that cannot be timed: it is spread over a gap or a long row, or a counter was read late."""
        if self.opening is None or self.ends_in_a_gap or self.is_long or self.opening.from_counters & UNTIMED:
            return kwh
        rated = self.rated[KWH]
        is_a_row = self.end_ms - self.start_ms > FINE_STEP_MS
        if rated and is_a_row and self.steady and kwh > (1 + CORRECTION_SHARE) * rated:
            return kwh - rated
        return 0.0

    def _add_ratios(self, sums: Sums, seconds: float, gallons: float, kwh: float | None) -> None:
        """Add the sums that are set against the water, for kWh per gallon, mean head and efficiency."""
        if kwh is not None:
            sums.paired_kwh += kwh
            sums.paired_gallons += gallons
            sums.paired_s += seconds
        if self.opening is None:
            return
        # A span that only may have been under power, and moved no water, holds an idle load.
        is_idle = self.running is False and not gallons and not self.is_unsteady
        if self.under_power and self.head_ft is not None and not is_idle:
            sums.head_gallon_ft += gallons * self.head_ft
            sums.head_gallons += gallons
            if kwh is not None:
                water_kwh = gallons * self.head_ft * KW_PER_GPM_FT * (self.opening.specific_gravity or 1.0) / 60
                sums.water_kwh += water_kwh
                sums.doubt_kwh += water_kwh * (self.opening.flow_uncertainty or 0.0)
                sums.powered_kwh += kwh
        if self.running is False and self.counted[GALLONS] is None:
            sums.stopped_gallons += gallons

    def _add_states(self, sums: Sums, seconds: float, opening: Sample) -> None:
        """Add the time spent in each state, the depths to water, and the sums of steady running."""
        if self.running:
            sums.run_s += seconds
            if self.is_long or self.hides_stops:
                sums.long_row_s += seconds
        if (depth_ft := opening.inputs.depth_ft) is not None and not self.set_aside & HEAD:
            if self.running and opening.powered and not opening.is_part_of_a_run:
                sums.pumping_depth_ft_s += depth_ft * seconds
                sums.pumping_depth_s += seconds
            elif self.running is False and opening.powered is False:
                sums.resting_depth_ft_s += depth_ft * seconds
                sums.resting_depth_s += seconds
        if opening.status == IMPLAUSIBLE:
            sums.implausible_s += seconds
        if opening.flow_estimated:
            sums.estimated_s += seconds
        is_counted = self.counted[KWH] is not None and opening.inputs.counts_energy
        is_estimated = opening.energy_estimated if is_counted else opening.power_estimated
        if is_estimated:
            sums.power_estimated_s += seconds
        gpm = opening.flow_gpm
        if opening.is_in_a_wet_well:  # Only a run that was measured is evidence of how the pump does.
            gpm = 60_000 * (self.counted[GALLONS] or 0.0) / self.length_ms
        if self.steady and gpm and (head_ft := opening.head_ft):
            water_kw = gpm * head_ft * KW_PER_GPM_FT * (opening.specific_gravity or 1.0)
            sums.steady_s += seconds
            sums.steady_gallons += gpm * seconds / 60
            sums.steady_kwh += (opening.input_kw or 0.0) * seconds / 3600
            sums.steady_water_kwh += water_kw * seconds / 3600
            sums.steady_head_ft_s += head_ft * seconds
            if speed := opening.inputs.speed:
                sums.steady_speed_s += abs(speed) * seconds
                sums.speed_known_s += seconds

    @property
    def length_ms(self) -> int:
        return self.end_ms - self.start_ms

    @property
    def is_blank(self) -> bool:
        """Whether it is a gap that no counter has claimed and no check has set aside."""
        return self.opening is None and not self.set_aside and self.counted == [None, None]
