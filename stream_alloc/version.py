"""The release. It is not read from the package's metadata, which an editable install leaves behind."""

from typing import Final

VERSION: Final = "0.4.0"
