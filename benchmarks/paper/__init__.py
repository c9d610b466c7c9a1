"""The experiments of the BRIDGE paper. Run ``python -m benchmarks.paper --help`` from the checkout."""
