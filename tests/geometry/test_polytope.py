import numpy as np
import pytest

from polyarm.geometry import simplex
from polyarm.geometry.polytope import Polytope
from polyarm.geometry.program import Program
from polyarm.geometry.projection import project

X, Y = np.eye(2)


def test_a_slab_cuts_on_the_sides_where_it_is_tighter():
    square = Polytope(2, 1, 100)
    assert square.intersect(X, -0.5, 0.5)[:2] == (2, False)
    assert square.intersect(X, -0.7, 0.25)[:2] == (1, False)
    assert square.intersect(X, -0.9, 0.9)[:2] == (0, False)
    assert sorted(square.b) == [0.25, 0.5]


def test_a_contradiction_leaves_the_set_alone():
    square = Polytope(2, 1, 100)
    square.intersect(X + Y, 1, 2)
    assert square.intersect(X, -1, -0.5)[:2] == (0, True)
    assert square.intersect(np.zeros(2), 1, 2)[:2] == (0, True)
    assert square.best_scores(np.array([-X]))[0] == pytest.approx(0)


def test_a_slab_that_only_touches_leaves_a_usable_set():
    square = Polytope(2, 1, 100)
    assert not square.intersect(X + Y, 2, 3).contradiction
    assert square.best_scores(np.array([-X, -Y]), top=2) == pytest.approx([-1, -1])


def test_past_the_cap_the_set_is_an_outer_one():
    capped, whole = Polytope(2, 2, 6), Polytope(2, 2, 100)
    directions = np.array([[np.cos(t), np.sin(t)] for t in np.arange(40.0)])
    for x in directions:
        capped.intersect(x, -1, 1)
        whole.intersect(x, -1, 1)
    assert (len(capped.b), capped.exact, whole.exact) == (6, False, True)
    assert (capped.best_scores(directions, 40) >= whole.best_scores(directions, 40) - 1e-12).all()
    assert capped.best_scores(directions)[0] < 2


def test_dropping_an_axis_keeps_every_possible_point():
    square = Polytope(2, 1, 100)
    square.intersect(X + 0.5 * Y, -0.25, 0.25)
    square.remap(np.array([-1, 0]))
    assert square.best_scores(np.eye(2), top=2) == pytest.approx([1, 0.75])
    assert not square.exact


def test_highs_answers_when_the_kernel_fails(monkeypatch):
    triangle = Polytope(2, 1, 100)
    triangle.intersect(X + Y, -5, 0.5)
    fallbacks = []

    def give_up(*arguments):
        arguments[-1][:] = np.nan

    monkeypatch.setattr(Program, "on_fallback", lambda: fallbacks.append(1))
    monkeypatch.setattr(simplex, "maximize", lambda *_: (simplex.FAILED, np.nan))
    monkeypatch.setattr(simplex, "best_scores", give_up)
    assert triangle.best_scores(np.array([2 * X + Y, -X]), top=2) == pytest.approx([1.5, 1])
    assert len(fallbacks) == 2


@pytest.mark.parametrize("d", [2, 7, 25])
def test_a_warm_start_gives_the_same_optimum_from_any_point(d, monkeypatch):
    rng = np.random.default_rng(d)
    monkeypatch.setattr(Program, "_fall_back", None)
    program = Program(rng.normal(size=(12 * d, d)), rng.uniform(0.5, 1.5, 12 * d), 0.6)
    for skip in range(-1, 30):
        x = program.a[skip % len(program.a)] + rng.normal(size=d) * (skip % 2)
        value, point = program.maximize(x, skip=skip)
        for near in (point, -point, 100 * rng.normal(size=d)):
            assert program.maximize(x, skip=skip, near=near)[0] == pytest.approx(value, rel=1e-10)


def test_warm_scores_of_sparse_arms_are_those_of_a_cold_solve(monkeypatch):
    rng, d = np.random.default_rng(0), 20
    monkeypatch.setattr(Program, "_fall_back", None)
    large = Polytope(d, 2, 2000)
    large.load(rng.normal(size=(15 * d, d)), rng.uniform(0.5, 1.5, 15 * d))
    arms = np.vstack([np.eye(d), rng.normal(size=(30, d)) * (rng.random((30, d)) < 0.2)])
    cold = [Program(large.a, large.b, large.bound).maximize(x)[0] for x in arms]
    assert len(large.b) > 4 * d
    assert large.best_scores(arms, top=len(arms)) == pytest.approx(cold, rel=1e-12)
    assert large.best_scores(arms).max() == pytest.approx(max(cold), rel=1e-12)


def test_the_end_of_a_slab_that_is_exact_is_not_solved_again(monkeypatch):
    square, solved = Polytope(2, 1, 100), []
    maximize = Program.maximize
    monkeypatch.setattr(Polytope, "_keep_up", lambda *_: None)
    monkeypatch.setattr(
        Program, "maximize", lambda p, x, **k: solved.append(x) or maximize(p, x, **k)
    )
    assert square.intersect(X + Y, 1.5, 5).cuts == 1
    assert np.array_equal(solved, [X + Y])


def test_the_projection_of_a_cut_cube():
    # x + y + z ≤ -0.5 with z free in [-1, 1] casts the shadow x + y ≤ 0.5.
    corners = project(Program(np.ones((1, 3)), np.array([-0.5]), 1), np.eye(3)[:2])
    found = {tuple(corner) for corner in corners.round(9).tolist()}
    assert found == {(-1, -1), (1, -1), (1, -0.5), (-0.5, 1), (-1, 1)}
