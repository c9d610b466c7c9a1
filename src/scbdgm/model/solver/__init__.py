"""The penalised nodewise fits: the problem, Newton steps, working sets, paths and the choice of penalty."""
