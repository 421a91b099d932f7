"""A made-up market, whose one product is a reserve that a low frequency calls on."""
