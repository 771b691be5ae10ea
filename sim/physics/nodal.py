"""Modified nodal analysis of a linear ac circuit, for two excitations at once."""

import cmath

import numpy as np
from numpy.typing import NDArray

GROUND = 0


class Netlist:
    """Each node has a row for its currents, and each branch whose current is unknown a row for its law."""

    def __init__(self, siemens: float) -> None:
        """`siemens` is a typical admittance: currents in its units keep the matrix well scaled."""
        self._siemens, self._size = siemens, 1
        self._entries: list[tuple[int, int, complex]] = []
        self._emfs: list[tuple[int, complex, complex]] = []

    def node(self) -> int:
        self._size += 1
        return self._size - 1

    def _branch(self, start: int, end: int, law: list[tuple[int, complex]]) -> int:
        current = self.node()
        self._entries += [(start, current, 1), (end, current, -1), *((current, *each) for each in law)]
        return current

    def admittance(self, one: int, other: int, y: complex) -> None:
        y /= self._siemens
        self._entries += [(one, one, y), (other, other, y), (one, other, -y), (other, one, -y)]

    def transadmittance(self, sensed: int, fed: int, y: complex) -> None:
        """Feeds a current in proportion to a voltage, and loads neither node."""
        self._entries.append((fed, sensed, -y / self._siemens))

    def impedance(self, start: int, z: complex) -> int:
        """Gives the node at its far end, as those below do. It may be a short circuit."""
        end = self.node()
        current = self._branch(start, end, [(start, 1), (end, -1)])
        self._entries.append((current, current, -z * self._siemens))
        return end

    def source(self, start: int, first: complex, second: complex = 0j) -> int:
        """An emf, with its value in each excitation."""
        end = self.node()
        self._emfs.append((self._branch(start, end, [(end, 1), (start, -1)]), first, second))
        return end

    def line(self, start: int, z: complex, y: complex) -> int:
        """A uniform line over the screen, from the telegrapher's equations. `z` and `y` are its totals."""
        angle, end = cmath.sqrt(z * y), self.node()
        cosh, sinc = cmath.cosh(angle), cmath.sinh(angle) / angle if angle else 1.0
        leaving = self._branch(GROUND, end, [(start, 1), (end, -cosh)])
        self._entries += [
            (leaving, leaving, -z * sinc * self._siemens),
            (start, end, y * sinc / self._siemens),
            (start, leaving, cosh),
        ]
        return end

    def servo(self, start: int, end: int, sensed: int, target: int) -> None:
        """An auxiliary balance: it passes whatever current makes two voltages equal."""
        self._branch(start, end, [(sensed, 1), (target, -1)])

    def solve(self) -> NDArray[np.complex128]:
        """A row for each node's voltage, and a column for each excitation."""
        matrix, driven = np.zeros((self._size, self._size), complex), np.zeros((self._size, 2), complex)
        rows, columns, values = zip(*self._entries, strict=True)
        np.add.at(matrix, (rows, columns), values)
        for row, *emfs in self._emfs:
            driven[row] = emfs
        driven[1:] = np.linalg.solve(matrix[1:, 1:], driven[1:])
        return driven
