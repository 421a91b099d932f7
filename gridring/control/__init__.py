"""Control logic that actors share: priorities, orders, choice of coordinator and bidding."""
