"""Reading and writing models."""

from mor_core.io.files import as_system, load, save
from mor_core.io.format import FileFormat

__all__ = ["FileFormat", "as_system", "load", "save"]
