"""What several actors share: the order of authority, standing orders, masters and bidding."""
