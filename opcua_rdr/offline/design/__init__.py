"""Which sensors to buy: the front of cost against the worst relative uncertainty."""
