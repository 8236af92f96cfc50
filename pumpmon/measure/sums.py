"""What is added up for each 15 minutes, and from those for any longer time."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from operator import attrgetter

# An efficiency is withheld when the split of a shared meter leaves it more uncertain than this, as a share of 1.
MOST_UNCERTAINTY = 0.12


@dataclass(slots=True)
class Sums:
    """One pump's sums over some time. Each ratio has a pair of its own, over the time for which both are known.

    The fields are stored as columns, by these names and in this order.
    """

    kwh: float = 0.0
    energy_s: float = 0.0  # the time for which the energy is known
    untimed_kwh: float = 0.0  # the amount of kwh that may have been used in another interval, and so sets no peak
    gallons: float = 0.0
    volume_s: float = 0.0  # the time for which the volume is known
    # These cover the time for which both energy and volume are known. They give kWh per 1000 gal and the coverage.
    paired_kwh: float = 0.0
    paired_gallons: float = 0.0
    paired_s: float = 0.0
    # These are the energy given to the water and the energy used under power. Their ratio is the efficiency.
    water_kwh: float = 0.0
    powered_kwh: float = 0.0
    # These are gallons × head, and the gallons whose head is known. Their ratio is the mean head.
    head_gallon_ft: float = 0.0
    head_gallons: float = 0.0
    run_s: float = 0.0
    long_row_s: float = 0.0  # the time within run_s that is in rows long enough to hide any number of stops
    starts: float = 0.0
    implausible_s: float = 0.0
    set_aside_s: float = 0.0
    estimated_s: float = 0.0  # the time for which the flow is an estimate
    power_estimated_s: float = 0.0
    stopped_gallons: float = 0.0  # what the flow meter showed while the pump was stopped
    shared_s: float = 0.0  # the time for which the figures are a share of a station's meter
    doubt_kwh: float = 0.0  # powered_kwh × the uncertainty that a shared meter or a wet well leaves in the efficiency
    # These cover the time between two running samples, which is all that baselines use.
    steady_s: float = 0.0
    steady_gallons: float = 0.0
    steady_kwh: float = 0.0
    steady_water_kwh: float = 0.0
    steady_head_ft_s: float = 0.0
    steady_speed_s: float = 0.0  # speed × time, in the unit that the speed is read in
    speed_known_s: float = 0.0
    # These are the depth to the water × time, and that time, under power and at rest. Any datum will do.
    pumping_depth_ft_s: float = 0.0
    pumping_depth_s: float = 0.0
    resting_depth_ft_s: float = 0.0
    resting_depth_s: float = 0.0

    @property
    def uncertainty(self) -> float:
        """The uncertainty that a shared meter leaves in the efficiency, as a share of 1."""
        return self.doubt_kwh / self.powered_kwh if self.powered_kwh > 0 else 0.0

    @property
    def is_too_uncertain(self) -> bool:
        return self.uncertainty > MOST_UNCERTAINTY

    def add(self, other: "Sums", share: float = 1.0) -> "Sums":
        """Add a share of other sums to these, in place, and return these."""
        for name, value in zip(SUM_FIELDS, values_of(other), strict=True):
            if value:
                setattr(self, name, getattr(self, name) + share * value)
        return self


SUM_FIELDS = tuple(field.name for field in fields(Sums))
TOTAL_FIELDS = SUM_FIELDS[: SUM_FIELDS.index("steady_s")]  # The rest are read only an interval at a time.
DEPTH_FIELDS = SUM_FIELDS[SUM_FIELDS.index("pumping_depth_ft_s") :]
values_of = attrgetter(*SUM_FIELDS)


def total(several: Iterable[Sums]) -> Sums:
    columns = zip(*map(values_of, several), strict=True)
    return Sums(**dict(zip(SUM_FIELDS, map(sum, columns), strict=False)))
