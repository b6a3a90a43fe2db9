"""The result of a solve, its labels from one solve to the next, and its labeller."""
