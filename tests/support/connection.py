"""`grid-code` with a grid operator's link, and no ripple control unless a test adds it."""

from tests.support.linked import LinkedBench, link

QUIET = "contacts.ripple.plant={input2=[],input3=[],input4=[]}", "plant.voltage_pu=[[0,1]]"
RING = 'dispatch={kind="ring",rule="price"}'


class Connected(LinkedBench):
    def __init__(self, *overrides, topology="grid-code", hertz=50):
        quiet = QUIET if topology == "grid-code" else ()
        super().__init__(topology, hertz, *quiet, link("links.dso"), *overrides)

    def after(self, seconds):
        """The plant's own row of the trace."""
        self.advance(seconds)
        return dict(zip(self.plant.columns, self.plant.row(self.fleet.clock.now_s), strict=True))

    def column(self, name, seconds, step_s=0.5):
        return [self.after(step_s)[name] for _ in range(round(seconds / step_s))]

    def solar_kw(self, seconds):
        row = self.after(seconds)
        return [kw for name, kw in row.items() if name.startswith("pv") and "power_kw" in name]
