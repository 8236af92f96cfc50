"""Water does not rise without power, so a little flow that a stopped pump shows against a head is no water."""

from dataclasses import dataclass, field

from pumpmon.measure.checks import FLOW_AT_REST, Verdict
from pumpmon.measure.sample import FINE_STEP_MS, Rates, Tick
from pumpmon.measure.usual import Usual

GAUGE_ERROR_FT = 5  # With no more head than this across it, water may pass through a stopped pump.
_CLEAR_HEAD_FT = 20  # A pump that makes less than this cannot be told to have stopped by its head.
# A meter's zero may be out by this share of the pump's flow. More than that may be a pump whose power is misread.
_MOST_ZERO_SHARE = 0.1
MOST_ZERO_KW = 3.0  # the same, as power in the water, until the pump has been seen running
_ZERO_WANDERS = 1.5  # times its recent mean
_IDLE_RISES = 0.2  # A higher power at rest is taken for a new idle load by this share at each reading.
_ZERO_KEPT = 0.9  # of that mean, at each reading
_POOR_EFFICIENCY = 0.15  # Less water than this for the power is a trickle beside an idle load, and no run.
_ROWS_OF_AN_OFFSET = 8  # A meter whose zero is out never reads 0 in a row's mean, as one with short runs does.
_HEADS_KEPT = 3  # Counters are late to show a start, so the last two heads at rest may be those of a run.
_DUTY_OF_THE_PEAK = 0.5  # Where rows hold stops, even the highest may be anything from a short run to a whole one.
_NOISE_SHARE = 0.003  # Less than this share of the pump's flow is not worth a remark.
_FALLING_SHARE = 0.95  # A damped meter's flow falls to under this share at each reading after a stop.

FALSE_ZERO = Verdict(
    FLOW_AT_REST, "the flow meter shows flow while the pump is stopped, which is not counted; check its zero", None
)


def is_against_a_head(head_ft: float | None) -> bool:
    """An unknown head is taken to be there, as it is at nearly every pump."""
    return head_ft is None or head_ft > GAUGE_ERROR_FT


def is_pushed_through(head_ft: float | None, usual: Usual) -> bool:
    """Say whether a pump that usually makes a head has none, so that only mains pressure can be moving its water."""
    return usual.peak_ft > _CLEAR_HEAD_FT and not is_against_a_head(head_ft)


@dataclass(slots=True)
class FlowAtRest:
    usual: Usual
    kw_per_gpm_ft: float
    run_on_gpm: float = 0.0  # the last flow, while it has done nothing but fall since the pump ran
    least_kw: float | None = None  # that it has lately drawn at rest
    rows_since_zero: int = _ROWS_OF_AN_OFFSET  # at rest, since the meter last read exactly 0
    zero_gpm: float = 0.0  # the recent mean of what the meter has shown at rest that was no water
    rows_hold_stops: bool = False  # Then even a row of running holds the meter's zero for much of its time.
    resting_heads_ft: list[float] = field(default_factory=list)  # the last few that were read

    @property
    def reads_zero(self) -> bool:
        """Whether the meter has lately read exactly 0 at rest, so that its zero is sound."""
        return self.rows_since_zero < _ROWS_OF_AN_OFFSET

    def note_the_head(self, head_ft: float | None, powered: bool | None) -> None:
        if head_ft is not None and (powered is False or not is_against_a_head(head_ft)):
            self.resting_heads_ft = [*self.resting_heads_ft[1 - _HEADS_KEPT :], head_ft]

    @property
    def lets_water_pass(self) -> bool:
        """Whether it last rested with no head across it. That holds while a gauge is unread."""
        return not is_against_a_head(min(self.resting_heads_ft, default=None))

    def share_at_rest(self, gpm: float) -> float:
        """Give the share of a row that the pump seems to have been stopped for, from the row's mean flow."""
        return max(1 - _DUTY_OF_THE_PEAK * gpm / self.usual.peak_gpm, 0.0) if self.usual.peak_gpm else 1.0

    def without_its_zero(self, gpm: float) -> float:
        """Give a row's mean flow, less what the meter showed while the pump was stopped."""
        return max(gpm - self.share_at_rest(gpm) * self.zero_gpm, 0.0)

    def is_no_water(self, gpm: float, head_ft: float | None) -> bool:
        """Say whether a stopped pump's flow is only its meter's zero."""
        if not is_against_a_head(head_ft) or self.lets_water_pass:
            return False
        if self.usual.peak_gpm:
            most_gpm = _MOST_ZERO_SHARE * self.usual.peak_gpm
            return gpm <= max(most_gpm, _ZERO_WANDERS * min(self.zero_gpm, most_gpm))
        return gpm * (head_ft or 0.0) * self.kw_per_gpm_ft <= MOST_ZERO_KW

    def check(self, tick: Tick, rates: Rates, powered: bool | None) -> tuple[Rates, Verdict | None]:
        """Give the rates with no flow if the pump is stopped and its flow is no water, and any remark on that."""
        flow, head, kw = rates
        if self.zero_gpm and not self.is_no_water(self.zero_gpm, None):  # It was learned before the pump's flow was.
            self.zero_gpm = 0.0
        if powered is not False or flow is None:
            self.run_on_gpm = flow or 0.0
            if flow and self.rows_hold_stops and self.zero_gpm:
                return rates._replace(flow_gpm=self.without_its_zero(flow)), None
            # A heater or a shut valve draws power, and the meter then shows its zero too.
            is_its_zero = flow and flow <= _ZERO_WANDERS * self.zero_gpm and tick.held_ms <= FINE_STEP_MS
            return rates._replace(flow_gpm=0.0) if is_its_zero and is_against_a_head(head) else rates, None
        # A damped meter runs on after a stop, and that is water which it was late to show at the start.
        is_running_on = flow < _FALLING_SHARE * self.run_on_gpm and tick.elapsed_ms <= FINE_STEP_MS
        self.run_on_gpm = flow if is_running_on else 0.0
        self.rows_since_zero = self.rows_since_zero + 1 if flow else 0
        if kw is not None:
            self.least_kw = kw if self.least_kw is None else min(kw, self.least_kw + _IDLE_RISES * (kw - self.least_kw))
        self.zero_gpm = self.zero_gpm if flow else 0.0
        if not flow or is_running_on or self._holds_a_short_run(tick, rates) or not self.is_no_water(flow, head):
            return rates, None
        if not self.reads_zero:
            self.zero_gpm = _ZERO_KEPT * (self.zero_gpm or flow) + (1 - _ZERO_KEPT) * flow
        is_plain = flow > _NOISE_SHARE * self.usual.peak_gpm
        return rates._replace(flow_gpm=0.0), FALSE_ZERO if is_plain else None

    def _holds_a_short_run(self, tick: Tick, rates: Rates) -> bool:
        """A row's mean power may be under `idle_power` and yet account for its water."""
        flow, head, kw = rates
        if tick.held_ms <= FINE_STEP_MS or not flow or kw == 0:
            return False
        if kw is None:
            return self.reads_zero
        pumping_kw = kw - (self.least_kw or 0.0) if self.usual.peak_kw else kw
        if head is None:
            return pumping_kw * self.usual.peak_gpm >= flow * self.usual.peak_kw / 2
        water_kw = flow * head * self.kw_per_gpm_ft
        return _POOR_EFFICIENCY * pumping_kw <= water_kw <= pumping_kw
