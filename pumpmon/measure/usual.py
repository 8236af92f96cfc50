"""What a pump has been seen to do while all was well, which is what the checks measure a reading against."""

from dataclasses import dataclass

from pumpmon.measure.sample import KW_PER_GPM_FT
from pumpmon.times import DAY_MS

# Pumps, seasons and scales change, so a peak closes in on the present value over about this much running.
_FORGETS_IN_MS = 30 * DAY_MS
_MOST_FORGOTTEN_SHARE = 0.2  # One long row may close in by no more than this.
# A flow up to either of these is a meter's noise at standstill. The share is of the peak flow.
_NO_FLOW_GPM, _NO_FLOW_SHARE = 1.0, 0.03
_POOR_EFFICIENCY = 0.05  # Until a pump has been seen running, it may be as poor as this.


def faded(peak: float, now: float, running_ms: int) -> float:
    """Return a peak after some more running at the present value."""
    if now >= peak:
        return now
    share = running_ms / _FORGETS_IN_MS
    return peak + (share if share < _MOST_FORGOTTEN_SHARE else _MOST_FORGOTTEN_SHARE) * (now - peak)


@dataclass(slots=True)
class Usual:
    """A pump's peaks, its latest head, efficiency and pressure, and its range of energy per gallon.

    All are zero until it has been seen running.
    """

    peak_gpm: float = 0.0
    peak_kw: float = 0.0
    peak_ft: float = 0.0
    head_ft: float = 0.0
    efficiency: float = 0.0
    discharge_psi: float = 0.0
    least_kwh_per_gal: float = 0.0
    most_kwh_per_gal: float = 0.0

    def learn(self, flow_gpm: float, head_ft: float, kw: float, efficiency: float, held_ms: int) -> None:
        self.head_ft, self.efficiency = head_ft, efficiency
        self.note_peaks(flow_gpm, kw, held_ms)
        self.peak_ft = faded(self.peak_ft, head_ft, held_ms)
        now = kw / flow_gpm / 60  # kWh per gallon
        self.least_kwh_per_gal = -faded(-(self.least_kwh_per_gal or now), -now, held_ms)
        self.most_kwh_per_gal = faded(self.most_kwh_per_gal, now, held_ms)

    def note_peaks(self, flow_gpm: float, kw: float, held_ms: int) -> None:
        self.peak_gpm = faded(self.peak_gpm, flow_gpm, held_ms)
        self.peak_kw = faded(self.peak_kw, kw, held_ms)

    def is_flowing(self, flow_gpm: float) -> bool:
        return flow_gpm > _NO_FLOW_GPM and flow_gpm > _NO_FLOW_SHARE * self.peak_gpm

    def kwh_per_gal(self, head_ft: float | None, tolerance: float) -> tuple[float, float] | None:
        """Give the least and the most energy that a gallon can take.

        That is the range seen so far, widened by the factor `tolerance`. Before any is seen, it follows from the
        head.
        """
        if self.most_kwh_per_gal:
            return self.least_kwh_per_gal / tolerance, self.most_kwh_per_gal * tolerance
        if not head_ft or head_ft < 0:
            return None
        ideal_kwh_per_gal = head_ft * KW_PER_GPM_FT / 60
        return ideal_kwh_per_gal, ideal_kwh_per_gal / _POOR_EFFICIENCY
