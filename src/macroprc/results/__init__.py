"""Results as datasets, and as files."""

from macroprc import compatibility

__getattr__ = compatibility.forwarder(__name__)
