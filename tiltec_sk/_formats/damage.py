"""Turn the many errors of a decoder into one that names the file."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from nibabel.cifti2 import Cifti2HeaderError
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from tiltec_sk._formats.paths import check_exists

_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    EOFError,
    OSError,
    ExpatError,
    ParseError,
    zlib.error,
    ImageFileError,
    HeaderDataError,
    Cifti2HeaderError,
)


@contextmanager
def naming_damage(source: Path | str, what: str) -> Iterator[None]:
    """Name a file, or an object by its title, and what it should hold, if decoding it fails."""
    if isinstance(source, Path):
        check_exists(source)
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{source} is damaged, or does not hold {what}: {error}.") from error
