import pytest

from gridring.core.rate_limit import TokenBucket


@pytest.mark.parametrize(
    ("spent_s", "now_s", "has_one"),
    [
        ([], 0, True),
        ([0, 0], 0, True),
        ([0, 0, 0], 9, False),
        ([0, 0, 0], 10, True),
        ([0, 1000, 1000, 1000], 1000, False),  # A long rest saves no more than the burst.
        ([0] * 100, 29, False),  # Nor does the debt pass its limit.
        ([0] * 100, 30, True),
    ],
)
def test_a_bucket_of_three_that_gains_one_each_ten_seconds(spent_s, now_s, has_one):
    bucket = TokenBucket(3, most_debt=2)
    for at_s in spent_s:
        bucket.spend(at_s, 10)
    assert bucket.has_one(now_s, 10) == has_one


def test_a_spender_on_credit_is_told_how_long_to_wait():
    bucket = TokenBucket(100)
    assert [bucket.spend(0, 0.5, 60), bucket.spend(0, 0.5, 60), bucket.spend(10, 0.5, 2)] == [
        0,
        10,
        1,
    ]
