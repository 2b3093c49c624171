"""The one place that chooses the controller without memory."""

from cacc.tasks.highway.adapter import Adapter
from cacc.tasks.highway.ideal.adapter import IdealAdapter
from cacc.tasks.highway.settings import HighwaySettings


def adapter_for(s: HighwaySettings) -> Adapter:
    return (Adapter if s.memory else IdealAdapter)(s)
