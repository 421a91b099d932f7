from gridring.markets.ledger import Entry, by_product, cost_entries, variance

ENTRIES = [
    Entry(0, "fcr", "awarded", 100),
    Entry(0, "fcr", "unready", -25),
    Entry(900, "fcr", "awarded", 50),
    Entry(900, "energy", "steering", -4.004),
    *cost_entries(900, "wear", 2, 3, "wear"),
]


def test_the_causes_explain_the_whole_difference_from_the_plan():
    assert variance(ENTRIES) == (
        {"fcr": 150, "wear": -2},
        {"fcr": 125, "energy": -4.004, "wear": -3},
        {"unready": -25, "steering": -4.004, "wear": -1},
    )


def test_a_product_that_earned_nothing_is_listed_and_all_is_in_cents():
    money = {"total": 118, "afrr-up": 0, "fcr": 125, "energy": -4, "wear": -3}
    assert by_product(ENTRIES, ["afrr-up"]) == money
