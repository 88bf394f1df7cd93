"""What polyarm is compared with. Each takes a simulator `Round`, chooses, and learns."""

import lightgbm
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


class Trees:
    """LightGBM on the context and the arm, refitted each time the log has grown by 8%.

    An arm's bonus is larger the fewer past rewards share its leaves.
    """

    def __init__(self, seed):
        self.rng, self.codes, self.rows, self.rewards = np.random.default_rng(seed), {}, [], []
        self.booster, self.next_fit = None, 20

    def choose(self, now):
        context = [
            self.codes.setdefault((name, v), len(self.codes)) if isinstance(v, str) else v
            for name, v in now.context.items()
        ]
        rows = np.array([[arm, *context] for arm in range(len(now.arms))], float)
        scores = 1e-9 * self.rng.random(len(rows))
        if self.booster:
            leaves = self.booster.predict(rows, pred_leaf=True, num_threads=1)
            seen = self.counts[rows[:, :1].astype(int), np.arange(leaves.shape[1]), leaves]
            scores += self.booster.predict(rows, num_threads=1)
            scores += np.sqrt(0.3 / (1 + seen)).mean(axis=1)
        chosen, self.arms = int(scores.argmax()), len(rows)
        return chosen, rows[chosen]

    def learn(self, row, reward):
        self.rows.append(row)
        self.rewards.append(reward)
        if len(self.rows) >= self.next_fit:
            self.next_fit, table = int(1.08 * len(self.rows)) + 1, np.array(self.rows)
            settings = {
                "min_data_in_leaf": 3,
                "min_data_in_bin": 1,
                "verbose": -1,
                "num_threads": 1,
            }
            data = lightgbm.Dataset(table, np.array(self.rewards), categorical_feature=[0])
            self.booster = lightgbm.train(settings | {"min_data_per_group": 1}, data, 60)
            leaves = self.booster.predict(table, pred_leaf=True, num_threads=1)
            self.counts = np.zeros((self.arms, leaves.shape[1], 31))
            np.add.at(
                self.counts, (table[:, :1].astype(int), np.arange(leaves.shape[1]), leaves), 1
            )
