"""aFRR's channel of acceptance, against figures that are worked out here from its rules."""

import numpy as np
import pytest

from gridring.markets.europe.stack.afrr_channel import AcceptanceChannel


def fed(*stretches):
    """Each stretch is its seconds, its setpoint and its delivery. Returns the last second too."""
    channel = AcceptanceChannel()
    for count, *megawatts in stretches:
        directions = channel.add(*(np.full(count, 1000.0 * it) for it in megawatts))
    return channel, [(paid_kw[-1] / 1000, short_kw[-1] / 1000) for paid_kw, short_kw in directions]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("stretches", "near_mw", "far_mw"),
    [
        # The far edge follows a step at once. The near edge waits 31 s, and then ramps for 270 s.
        ([(1, 27, 0)], 0, 27),
        ([(31, 27, 0)], 0, 27),
        ([(32, 27, 0)], 0.1, 27),
        ([(31 + 135, 27, 0)], 13.5, 27),
        ([(31 + 270, 27, 0)], 27, 27),
        # On the way back the two edges swap their parts.
        ([(400, 27, 0), (31, 0, 0)], 0, 27),
        ([(400, 27, 0), (31 + 135, 0, 0)], 0, 13.5),
        ([(400, 27, 0), (31 + 270, 0, 0)], 0, 0),
        # A step below 1 MW has the ramp of 1 MW, which is 0.004 MW a second to three decimals.
        ([(31 + 50, 0.5, 0)], 0.2, 0.5),
    ],
)
def test_the_edges(sign, stretches, near_mw, far_mw):
    channel, _ = fed(*((count, sign * mw, 0) for count, mw, _ in stretches))
    edges_mw = sorted([sign * near_mw, sign * far_mw])
    assert [channel.lower_kw[-1] / 1000, channel.upper_kw[-1] / 1000] == pytest.approx(edges_mw)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("stretches", "paid_mw", "short_mw"),
    [
        ([(400, 10, 10)], 10, 0),
        ([(400, 10, 12)], 10, 0),  # What is beyond the channel is not paid.
        ([(400, 10, 9.5)], 9.5, 0),  # 5 % are tolerated.
        ([(400, 10, 9)], 9, 0.5),
        ([(400, 10, 10), (15, 10, 0)], 0, 0),  # Fifteen short seconds in five minutes are forgiven.
        ([(400, 10, 10), (16, 10, 0)], 0, 9.5),
        ([(10, 10, 0), (10, 0, 10)], 10, 0),  # A late unit may make up what was asked for,
        ([(10, 10, 0), (11, 0, 10)], 0, 0),  # and no more.
        ([(400, 0, 5)], 0, 0),
    ],
)
def test_what_is_paid_and_what_is_short(sign, stretches, paid_mw, short_mw):
    _, directions = fed(*((count, sign * a, sign * b) for count, a, b in stretches))
    own, other = directions[::sign]
    assert (own, other) == (pytest.approx((paid_mw, short_mw)), (0, 0))
