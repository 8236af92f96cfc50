"""What a pump has been seen to do while all was well, which is what the checks measure a reading against."""

from dataclasses import dataclass

from pumpmon.measure.sample import KW_PER_GPM_FT
from pumpmon.times import DAY_MS

_FORGETS_IN_MS = 30 * DAY_MS  # the range of its energy per gallon, which moves with the season
_NO_FLOW_GPM, _NO_FLOW_SHARE = 1.0, 0.02  # a meter's noise at standstill
_POOR_EFFICIENCY = 0.05


@dataclass
class Usual:
    """All are zero until it has been seen running."""

    peak_gpm: float = 0.0
    peak_kw: float = 0.0
    head_ft: float = 0.0
    efficiency: float = 0.0
    discharge_psi: float = 0.0
    least_kwh_per_gal: float = 0.0
    most_kwh_per_gal: float = 0.0

    def learn(self, flow_gpm: float, head_ft: float, kw: float, efficiency: float, held_ms: int) -> None:
        self.head_ft, self.efficiency = head_ft, efficiency
        if flow_gpm > self.peak_gpm:
            self.peak_gpm = flow_gpm
        if kw > self.peak_kw:
            self.peak_kw = kw
        now, weight = kw / flow_gpm / 60, min(held_ms / _FORGETS_IN_MS, 0.2)
        least, most = self.least_kwh_per_gal or now, self.most_kwh_per_gal
        self.least_kwh_per_gal = now if now < least else least + weight * (now - least)
        self.most_kwh_per_gal = now if now > most else most + weight * (now - most)

    def is_flowing(self, flow_gpm: float) -> bool:
        return flow_gpm > _NO_FLOW_GPM and flow_gpm > _NO_FLOW_SHARE * self.peak_gpm

    def kwh_per_gal(self, head_ft: float | None, tolerance: float) -> tuple[float, float] | None:
        """The least and most that a gallon can take: as seen and within a factor, or else by physics."""
        if self.most_kwh_per_gal:
            return self.least_kwh_per_gal / tolerance, self.most_kwh_per_gal * tolerance
        if not head_ft or head_ft < 0:
            return None
        lifting = head_ft * KW_PER_GPM_FT / 60
        return lifting, lifting / _POOR_EFFICIENCY
