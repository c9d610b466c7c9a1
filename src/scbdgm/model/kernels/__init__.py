"""Vector types and sparse products: the loops in which a fit spends its time."""
