"""A torch module and a contract in, a verified ONNX controller file out."""

from cacc_export.exporter import TOLERANCE, ExportError, export_controller

__all__ = ["TOLERANCE", "ExportError", "export_controller"]
