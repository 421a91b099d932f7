"""The base class of a user's own control law, exported as `gridring.Law`."""

from gridring.markets.law import Law, Situation, Unit


class OwnLaw(Law):
    """A control law of your own, for a battery or a portfolio.

    Your class is built as `cls(unit, **options)`, with the service's `options` from the topology,
    each time its controller starts. It need not call this constructor.

    Set `reason` to the text that `status` shows, and `warning` to raise an alarm. To save state,
    assign a new dict of plain data to `memory`. After a restart it is restored before `decide`.
    """

    builds_on_orders = False
    """Whether `decide` adds `situation.ordered_kw` itself. If not, a dispatch order replaces the
    control law's output."""

    def __init__(self, unit: Unit | None = None) -> None:
        super().__init__()

    def decide(self, situation: Situation) -> float:
        """Return the output in kW at the meter, positive into the grid.

        This method is called at each poll with fresh, plausible data, and should return within a
        few milliseconds. The controller still applies every limit, dispatch order and stop.
        """
        raise NotImplementedError("a law needs a method decide(self, situation), which returns kW")
