"""The inside of a tumbling mill, and what it holds."""

from pydantic import Field

from drivetrain.description.table import Table


class Charge(Table):
    """Sizes are inside the liners. The density is that of the charge in bulk, with its voids."""

    diameter_m: float = Field(ge=0.1, le=20)
    length_m: float = Field(ge=0.05, le=50)
    density_kg_per_m3: float = Field(ge=100, le=20_000)
    fill_pct: float = Field(gt=0, le=100)
    angle_deg: float = Field(36.0, ge=1, le=90)
    no_load_kw: float = Field(0.0, ge=0, le=100_000)
    net_power_factor: float = Field(1.29, ge=0.1, le=10)
