"""Prints each figure beside its target, and remembers whether any was missed."""

import sys

_missed = []


def at_least(what, figure, target):
    _report(what, figure, f">= {target}", figure >= target)


def at_most(what, figure, target):
    _report(what, figure, f"<= {target}", figure <= target)


def finish():
    sys.exit(f"Missed: {'; '.join(_missed)}" if _missed else 0)


def _report(what, figure, target, met):
    print(f"{'met   ' if met else 'MISSED'} {what}: {figure:.4g} (target {target})", flush=True)
    if not met:
        _missed.append(what)
