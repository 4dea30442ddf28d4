"""A rectangle of the picture."""

from typing import NamedTuple, Self


class Box(NamedTuple):
    """In pixels of the upright picture, from its top left corner.

    Examples:
        >>> Box(x=100, y=50, width=40, height=20).centre
        (120.0, 60.0)
    """

    x: float
    y: float
    width: float
    height: float

    @classmethod
    def around(cls, x: float, y: float, width: float, height: float) -> Self:
        """The box of this size whose centre is ``(x, y)``."""
        return cls(x - width / 2, y - height / 2, width, height)

    @property
    def centre(self) -> tuple[float, float]:
        return self.x + self.width / 2, self.y + self.height / 2

    @property
    def size(self) -> float:
        """The side of a square of the same area."""
        return (self.width * self.height) ** 0.5

    def distance(self, other: "Box") -> float:
        """From centre to centre, such that 1 is where the two boxes touch."""
        (x, y), (other_x, other_y) = self.centre, other.centre
        across = abs(x - other_x) / (self.width + other.width)
        down = abs(y - other_y) / (self.height + other.height)
        return 2 * max(across, down)

    def within(self, width: float, height: float) -> "Box":
        """The part of the box that lies in a picture of this size."""
        x, y = max(0, self.x), max(0, self.y)
        right, bottom = min(width, self.x + self.width), min(height, self.y + self.height)
        return Box(x, y, right - x, bottom - y)

    def __str__(self) -> str:
        """The box in the form that ``--hand`` takes."""
        return ",".join(f"{value:.0f}" for value in self)
