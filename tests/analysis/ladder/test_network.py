"""One frequency of a ladder, against closed forms and the normal equations."""

import math

import numpy as np
import pytest

from nullpoint.analysis.ladder.network import Node, Rung, solve
from nullpoint.analysis.uncertainty.uncertain import Uncertain, covariance_matrix

A, B, C, D = (Node(name, 1.0) for name in "ABCD")


def triangle(ab, bc, ac, u=0.3, shared=0.0):
    common = Uncertain(0, shared, label="Set-up")
    rungs = [Rung(*ends, Uncertain(d, u) + common) for *ends, d in ((A, B, ab), (B, C, bc), (A, C, ac))]
    return solve({A: Uncertain(10, 0.5)}, rungs)


def test_a_triangle_shares_out_its_closure():
    found = triangle(1.0, 2.0, 3.3)
    assert [found.values[each].value for each in (A, B, C)] == pytest.approx([10, 11.1, 13.2])
    expected = 0.25 + 0.09 / 3 * np.array([[0, 0, 0], [0, 2, 1], [0, 1, 2]])
    assert covariance_matrix([found.values[each] for each in (A, B, C)]) == pytest.approx(expected)
    (loop,) = found.loops
    assert loop.nodes == [A, B, C, A]
    assert (loop.closure.value, loop.closure.u, found.chi2) == pytest.approx((-0.3, 0.3 * 3**0.5, 1 / 3))
    assert found.enlarged == 1


def test_a_loop_that_fails_enlarges_the_comparisons_and_not_the_certificate():
    found = triangle(1.0, 2.0, 6.0)
    assert found.enlarged == pytest.approx(3 / (0.3 * 3**0.5))
    assert found.values[B].u == pytest.approx(math.sqrt(0.25 + 2 / 3 * 3))
    assert found.values[A].u == 0.5


def test_a_shared_term_is_never_cancelled_by_a_loop_and_adds_up_along_a_chain():
    found = triangle(1.0, 2.0, 3.0, u=1e-4, shared=3.0)
    assert found.values[B].u == pytest.approx(math.sqrt(0.25 + 9 * 2 / 3))  # as if independent
    assert found.values[C].u == pytest.approx(math.sqrt(0.25 + 16))  # 4/3 of the term
    common = Uncertain(0, 3.0)
    swapped = solve({A: Uncertain(0)}, [Rung(A, B, common + 1), Rung(B, A, common - 1)])
    assert (swapped.values[B].value, swapped.values[B].u) == pytest.approx((1, 3 / 2**0.5))
    assert solve({A: Uncertain(0)}, [Rung(A, B, common), Rung(B, C, common)]).values[C].u == pytest.approx(6)


def test_what_has_no_path_is_left_out():
    assert solve({A: Uncertain(0)}, [Rung(C, D, Uncertain(1, 1))]) is None
    found = solve({A: Uncertain(0)}, [Rung(C, D, Uncertain(1, 1)), Rung(B, A, Uncertain(1, 1))])
    assert {node: each.value for node, each in found.values.items()} == {A: 0, B: -1}


@pytest.mark.parametrize("seed", range(5))
def test_any_network_agrees_with_the_normal_equations(seed):
    random = np.random.default_rng(seed)
    nodes, truth = [Node(str(n), 1.0) for n in range(7)], random.normal(0, 50, 7)
    pairs = [(random.integers(n), n) for n in range(1, 7)] + [random.permutation(7)[:2] for _ in range(6)]
    design = np.array([np.eye(7)[0], *(np.eye(7)[b] - np.eye(7)[a] for a, b in pairs)])
    u = random.uniform(0.1, 2, len(design))
    y = design @ truth + 0.5 * u * random.normal(size=len(u))
    rungs = [
        Rung(nodes[a], nodes[b], Uncertain(*each)) for (a, b), *each in zip(pairs, y[1:], u[1:], strict=True)
    ]
    found = solve({nodes[0]: Uncertain(y[0], u[0])}, rungs)
    covariance = np.linalg.inv(design.T @ np.diag(u**-2) @ design)
    values = [found.values[node] for node in nodes]
    assert [each.value for each in values] == pytest.approx(covariance @ design.T @ (y / u**2))
    assert covariance_matrix(values) == pytest.approx(covariance)
    closures = [loop.closure for loop in found.loops]
    misses = np.array([each.value for each in closures])
    assert len(closures) == found.dof == 6
    assert misses @ np.linalg.solve(covariance_matrix(closures), misses) == pytest.approx(found.chi2)
