"""A torch module and a contract in, a verified controller out: ONNX, and from that C or an FMU."""

from typing import TYPE_CHECKING, Any

from cacc_export.errors import ExportError

if TYPE_CHECKING:
    from cacc_export.exporter import TOLERANCE, export_controller

__all__ = ["TOLERANCE", "ExportError", "export_controller"]


def __getattr__(name: str) -> Any:
    """Only the first step needs torch."""
    if name not in __all__:
        raise AttributeError(f"module 'cacc_export' has no attribute {name!r}")
    from cacc_export import exporter

    return getattr(exporter, name)
