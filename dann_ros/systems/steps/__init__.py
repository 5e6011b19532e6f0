"""Systems that are given as code: a step function, or an environment."""
