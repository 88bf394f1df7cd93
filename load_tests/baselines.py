"""What polyarm is compared with. Each takes a simulator `Round`, chooses, and learns."""

import numpy as np
from vowpalwabbit import Workspace


class LinUcb:
    def __init__(self, dimension, alpha=1.0, regularization=0.1):
        self.alpha = alpha
        self.inverse, self.sums = np.eye(dimension) / regularization, np.zeros(dimension)

    def choose(self, now):
        x = now.vectors
        widths = np.sqrt(((x @ self.inverse) * x).sum(axis=1))
        chosen = int((x @ (self.inverse @ self.sums) + self.alpha * widths).argmax())
        return chosen, x[chosen]

    def learn(self, x, reward):
        pushed = self.inverse @ x
        self.inverse -= np.outer(pushed, pushed) / (1 + x @ pushed)
        self.sums += reward * x


class BetaThompson:
    def __init__(self, arms, seed):
        self.counts, self.rng = np.ones((2, arms)), np.random.default_rng(seed)

    def choose(self, _):
        chosen = int(self.rng.beta(*self.counts).argmax())
        return chosen, chosen

    def learn(self, arm, reward):
        self.counts[0 if reward else 1, arm] += 1


class VowpalWabbit:
    def __init__(self, options, seed):
        self.workspace = Workspace(f"--cb_explore_adf --quiet {options}")
        self.rng = np.random.default_rng(seed)

    def choose(self, now):
        return self.choose_lines([], self.lines(now.vectors.tolist()))

    @staticmethod
    def lines(vectors):
        template = "|a " + " ".join(f"x{j}:%.7g" for j in range(len(vectors[0])))
        return [template % tuple(vector) for vector in vectors]

    def choose_lines(self, shared, arms):
        cumulative = np.cumsum(chances := self.workspace.predict(shared + arms))
        chosen = int(cumulative.searchsorted(self.rng.random() * cumulative[-1]))
        return chosen, (shared, arms, chosen, chances[chosen])

    def learn(self, memo, reward):
        shared, arms, chosen, chance = memo
        arms[chosen] = f"0:{-reward}:{chance} {arms[chosen]}"
        self.workspace.learn(shared + arms)
