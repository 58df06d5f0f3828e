"""Before measuring: the Cramér-Rao bound, and the band planner."""
