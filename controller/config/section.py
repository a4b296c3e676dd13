"""What every table of the rig file is built from."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from pinchloop.controller.inputs import limits

Coordinate = Annotated[float, Field(ge=-limits.MAX_COORDINATE_M, le=limits.MAX_COORDINATE_M)]
Length = Annotated[float, Field(ge=0, le=limits.MAX_COORDINATE_M)]
Dbm = Annotated[float, Field(ge=-200, le=100)]
Index = Annotated[int, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )
