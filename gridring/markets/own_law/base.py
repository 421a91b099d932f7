"""The class that a user's own law extends."""

from gridring.markets.service import Law, Situation, Unit


class OwnLaw(Law):
    """A control law of your own, for a battery or a portfolio.

    It is built as `cls(unit, **options)`, with the `options` of its service in the topology, and
    built again whenever its controller restarts. It need not call this constructor.

    Set `reason` to say in `status` what it is doing, and `warning` to raise an alarm. Assign a new
    dict of plain data to `memory` to have it saved; after a restart it is put back before `decide`.
    """

    builds_on_orders = False
    """If true, the law adds `situation.ordered_kw` itself. If not, an order replaces it."""

    def __init__(self, unit: Unit | None = None) -> None:
        super().__init__()

    def decide(self, situation: Situation) -> float:
        """The output in kW at the meter, positive into the grid.

        It is called at each poll, with data that is fresh and plausible, and should return within
        a few milliseconds. The controller still applies every limit, order and stop.
        """
        raise NotImplementedError("a law needs a method decide(self, situation), which returns kW")
