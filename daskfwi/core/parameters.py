"""The names by which users know an earth's parameters, its sources and what is recorded."""

from typing import Literal, NamedTuple, get_args

Unknown = Literal["velocity", "vs", "density"]
Component = Literal["pressure", "velocity_x", "velocity_y", "velocity_z"]
Source = Literal["pressure", "force_x", "force_y", "force_z"]

UNKNOWNS: tuple[str, ...] = get_args(Unknown)
COMPONENTS: tuple[str, ...] = get_args(Component)
SOURCES: tuple[str, ...] = get_args(Source)
#: The dimensions of each component of a Dataset of shots.
GATHER_DIMS = ("shot", "receiver", "time")


class Parameter(NamedTuple):
    """What a parameter is called in a figure or a file's header, and its unit."""

    title: str
    units: str

    @property
    def label(self) -> str:
        """An axis label, such as "Velocity (m/s)"."""
        if self.units == "1":
            return self.title
        return f"{self.title} ({self.units.replace('3', '³')})"


PARAMETERS = {
    "velocity": Parameter("Velocity", "m/s"),
    "vs": Parameter("Shear velocity", "m/s"),
    "density": Parameter("Density", "kg/m3"),
    "q": Parameter("Q", "1"),
}
#: All that a file of values on a grid may hold.
QUANTITIES = PARAMETERS | {"image": Parameter("Reverse-time image", "1")}
#: Spellings of the unit of density that is a thousand kg/m³.
GRAMS_PER_CC = ("g/cm3", "g/cm^3", "g/cm³", "g/cc", "g cm-3")
