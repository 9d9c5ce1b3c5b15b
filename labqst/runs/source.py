"""Changes of the light that a run asks for: by a person on a real bench, by the simulator otherwise."""

from labqst.bench.description import Bench
from labqst.bench.simulation import Simulation, source_state
from labqst.devices import Host, Prompt
from labqst.optics.states import density_matrix
from labqst.runs.records import BLOCKED


class Source:
    def __init__(self, bench: Bench, host: Host, simulation: Simulation | None) -> None:
        self._bench, self._host, self._simulation = bench, host, simulation

    def prepare(self, source: str, *, declared: bool) -> None:
        """`declared` is the source that the user said was in place when submitting the run."""
        if self._simulation is None:
            if not declared:
                wanted = "Block the source" if source == BLOCKED else f"Send in the state {source}"
                self._host.ask(Prompt("source", f"{wanted}, then confirm."))
            return
        light = self._simulation.light
        if source == BLOCKED:
            light.blocked = True
        # A simulated state that the user has chosen stands, as a real source would, even if it is wrong.
        elif not (declared and "state" in self._bench.simulation):
            light.rho = density_matrix(source, len(self._bench.arms))

    def restore(self) -> None:
        if self._simulation:
            self._simulation.light.rho = source_state(self._bench)
            self._simulation.light.blocked = bool(self._bench.simulation.get("blocked"))
