"""Checks a run signal, which overrules the meters until they have contradicted it for too long."""

from dataclasses import dataclass

from pumpmon.measure.checks import Verdict
from pumpmon.measure.sample import RUN_SIGNAL, Rates, Tick
from pumpmon.measure.usual import Usual

# The signal is stuck once the meters have contradicted it for this long, and in this many samples in a row.
_PATIENCE_MS = 600_000
_LEAST_SAMPLES = 3


@dataclass
class RunSignal:
    idle_kw: float
    kw_per_gpm_ft: float
    says_running: bool | None = None
    since_ms: int = 0  # when the meters began to contradict it
    samples: int = 0  # in a row that contradict it
    is_stuck: bool = False

    def check(self, tick: Tick, signal: float, metered: Rates, usual: Usual) -> Verdict | None:
        """Give a verdict if the signal is stuck. It is then not believed again until it changes.

        `metered` must hold no estimate.
        """
        if (signal != 0) != self.says_running:
            self.says_running = signal != 0
            self.samples = 0
            self.is_stuck = False
        self.samples = self.samples + 1 if self._is_contradicted(metered, usual) else 0
        if self.samples <= 1:
            self.since_ms = tick.now_ms
        if self.samples >= _LEAST_SAMPLES and tick.now_ms - self.since_ms >= _PATIENCE_MS:
            self.is_stuck = True
        if not self.is_stuck:
            return None
        said = "on with no power and no flow" if self.says_running else "off while water was pumped"
        return Verdict("run signal", f"`running` stayed {said}, so the meters decide", None, set_aside=RUN_SIGNAL)

    def _is_contradicted(self, metered: Rates, usual: Usual) -> bool:
        flow, head, kw = metered
        is_flowing = flow is not None and usual.is_flowing(flow)
        if self.says_running:
            return kw is not None and kw <= self.idle_kw and not is_flowing
        is_lifting = is_flowing and (flow or 0) * (head or 0) * self.kw_per_gpm_ft > self.idle_kw
        return is_lifting and (kw is None or kw > self.idle_kw)
