"""The settings of the recordings: which files, and how they are read."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from cacc.config.fields import path, positive, within


@dataclass
class ReadSettings:
    """How recordings are read and cleaned. A column is a name, or a position from 0."""

    time_column: int | str | None = None
    """The column of times, as a name or a position from 0. With null it is found by its name."""
    speed_column: int | str | list[str] | None = None
    """The column or signal of speeds. A list names one for each vehicle."""
    event_column: int | str | None = None
    """The column whose values part one drive from the next."""
    time_unit: Literal["s", "ms", "us", "ns", "min", "h"] | None = None
    """The unit of the times, where a file does not state it."""
    speed_unit: Literal["m/s", "km/h", "mph", "ft/s", "kn"] | None = None
    """The unit of the speeds, where a file does not state it."""
    max_hole_s: float = within(1.0, 0, 3600)
    """The longest hole that is bridged. A longer one splits the recording."""
    smooth_s: float = within(0.0, 0, 60)
    """The width of a moving average over the speeds. At 0 there is none."""
    _: KW_ONLY
    frame_rate_hz: float | None = positive(None)
    """The rate of the frames or rows, where their count is the only clock."""
    dbc: str | list[str] | None = path()
    """The DBC files that explain the frames of a CAN log."""
    gap_column: int | str | list[str] | None = None
    """The gap to the car ahead from bumper to bumper, or a list with one for each follower."""
    gap_unit: Literal["m", "ft"] | None = None
    """The unit of the gaps, where a file does not state it."""
    lead_speed_column: int | str | None = None
    """The leader's speed in a sensor's log, over the road or relative to the vehicle."""
    message_types: str | list[str] | None = path()
    """The folders of ROS packages with the `.msg` files of types that a bag does not hold."""
    grade_column: int | str | None = None
    """A route's grade, positive uphill. With null it is found by its name, or else a height is."""
    grade_unit: Literal["ratio", "percent", "rad", "deg"] | None = None
    """The unit of that grade, where a file does not state it."""


@dataclass
class DataSettings(ReadSettings):
    train: str | list[str] | None = path()
    """The recordings to train on: a file, folder, glob or list. With null they are synthetic."""
    test: str | list[str] | None = path()
    """The recordings to test on. With null the last fifth of the events is held out."""
    accel_scale: float = within(1.0, 0)
    """A factor on the recorded leader's accelerations."""
    validation_share: float = within(0.15, 0.01, 0.9)
    """The share of the training events that is held out to choose the best policy."""
    _: KW_ONLY
    follower_column: int | str | list[str] | None = None
    """The speed of the car that really followed, or a list of several in their order."""
