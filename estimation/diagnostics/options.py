"""What a user may choose about condition monitoring."""

from pydantic import BaseModel, ConfigDict, Field


class Monitoring(BaseModel):
    """The least change that is reported, as a share of the value before it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    capacity: float = Field(default=0.04, gt=0)
    resistance: float = Field(default=0.15, gt=0)
    parameters: float = Field(default=0.2, gt=0)  # those that the model publishes, such as Cc
    lasting: float = Field(default=0.03, ge=0)  # in capacities of charge moved
