"""Control logic that several actors share: the order of authority, orders, masters and bidding."""
