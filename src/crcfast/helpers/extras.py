"""Optional packages, imported when first used."""

from importlib import import_module
from types import ModuleType

from .errors import CrcError


class MissingExtraError(CrcError, ImportError):
    """A package of the `all` extra is not installed."""


def require(module: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}, which is in the extra crcfast[all]. Install it: pip install {package}"
        ) from error
