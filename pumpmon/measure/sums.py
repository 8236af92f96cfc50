"""What is added up for each 15 minutes, and from those for any longer time."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from operator import attrgetter

MOST_UNCERTAINTY = 0.12  # an efficiency that a shared meter leaves further in doubt than this is withheld


@dataclass(slots=True)
class Sums:
    """One pump's sums over some time. Each ratio has a pair of its own, over the time both are known."""

    kwh: float = 0.0
    energy_s: float = 0.0
    untimed_kwh: float = 0.0  # of kwh, what may have been used in another interval, and so sets no peak
    gallons: float = 0.0
    volume_s: float = 0.0
    paired_kwh: float = 0.0
    paired_gallons: float = 0.0
    paired_s: float = 0.0
    water_kwh: float = 0.0
    powered_kwh: float = 0.0
    head_gallon_ft: float = 0.0
    head_gallons: float = 0.0
    run_s: float = 0.0
    long_row_s: float = 0.0  # of run_s, in rows that may hold any number of stops
    starts: float = 0.0
    implausible_s: float = 0.0
    set_aside_s: float = 0.0
    estimated_s: float = 0.0
    power_estimated_s: float = 0.0
    stopped_gallons: float = 0.0
    shared_s: float = 0.0  # for which its figures are a share of a station's meter
    doubt_kwh: float = 0.0  # powered_kwh × how far that leaves its efficiency in doubt
    # Between two running samples, which is all that baselines use.
    steady_s: float = 0.0
    steady_gallons: float = 0.0
    steady_kwh: float = 0.0
    steady_water_kwh: float = 0.0
    steady_head_ft_s: float = 0.0
    steady_speed_s: float = 0.0  # speed × time, in the unit that it is read in
    speed_known_s: float = 0.0
    # The depth to the water × time, from whichever datum it is read, under power and at rest.
    pumping_depth_ft_s: float = 0.0
    pumping_depth_s: float = 0.0
    resting_depth_ft_s: float = 0.0
    resting_depth_s: float = 0.0

    @property
    def uncertainty(self) -> float:
        return self.doubt_kwh / self.powered_kwh if self.powered_kwh > 0 else 0.0

    @property
    def is_too_uncertain(self) -> bool:
        return self.uncertainty > MOST_UNCERTAINTY

    def add(self, other: "Sums", share: float = 1.0) -> "Sums":
        for name, value in zip(SUM_FIELDS, values_of(other), strict=True):
            if value:
                setattr(self, name, getattr(self, name) + share * value)
        return self


SUM_FIELDS = tuple(field.name for field in fields(Sums))
TOTAL_FIELDS = SUM_FIELDS[: SUM_FIELDS.index("steady_s")]  # the rest are read only an interval at a time
DEPTH_FIELDS = SUM_FIELDS[SUM_FIELDS.index("pumping_depth_ft_s") :]
values_of = attrgetter(*SUM_FIELDS)


def total(parts: Iterable[Sums]) -> Sums:
    columns = zip(*map(values_of, parts), strict=True)
    return Sums(**dict(zip(SUM_FIELDS, map(sum, columns), strict=False)))
