"""The linear model: its sums, its priors, and the posterior that they give."""
