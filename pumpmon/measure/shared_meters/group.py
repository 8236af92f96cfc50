"""The samplers that are fed together: a pump on its own, or a station's pumps and then its header."""

from collections.abc import Iterable, Mapping

from pumpmon.config.settings import Config
from pumpmon.measure.sample import Readings, Sample
from pumpmon.measure.sampler import Sampler
from pumpmon.measure.shared_meters.members import members_of


class Group:
    """Samplers in the order of `names`, in which a header must come after its pumps."""

    def __init__(self, config: Config, names: Iterable[str], spacing_ms: int) -> None:
        self.samplers = {name: Sampler(name, config.pumps[name], config.points, spacing_ms) for name in names}
        self._pumps = config.pumps
        self._header = next((name for name in self.samplers if config.pumps[name].members), None)

    def from_readings(self, time_ms: int, readings: Readings, skew_ms: int = 0) -> list[Sample]:
        """Give each sampler's sample of one poll. A header is first told what its pumps showed."""
        samples: list[Sample] = []
        for name, sampler in self.samplers.items():
            if name == self._header:
                sampler.members = members_of(self._pumps[name], self._pumps, samples)
            samples.append(sampler.from_readings(time_ms, readings, skew_ms))
        return samples


def groups(config: Config, pumps: Mapping[str, object], spacing_ms: int) -> list[Group]:
    """Give the groups that cover some pumps: one for each station with a header, and one for each other pump."""
    return [Group(config, names, spacing_ms) for names in dict.fromkeys(map(config.measured_with, pumps))]
