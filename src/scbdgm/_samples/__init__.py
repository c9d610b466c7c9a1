"""Tests across samples: the design, each sample's values, their regression, and error rates."""
