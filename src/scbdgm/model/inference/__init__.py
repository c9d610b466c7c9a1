"""Refits without the penalty, and the tests of edges, pairs, genes and modules."""
