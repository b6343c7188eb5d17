"""The names of sites, collections and atlases."""

from typing import Annotated

from pydantic import Field

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
Name = Annotated[
    str, Field(pattern=NAME_PATTERN, description="Letters, digits, dots, hyphens and underscores.")
]
