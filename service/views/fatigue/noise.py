"""What a life says of the noise that shortens it."""

from pydantic import BaseModel, Field

from drivetrain.description.shaft import Method
from drivetrain.fatigue.life import Life
from ingest.pipeline.summary import DriveSummary


class LifeNoise(BaseModel):
    bending_mpa: float = Field(description="The standard deviation of the bending's noise, at the notch.")
    gate_mpa: float | None = Field(description="Would leave the noise's own cycles out. Null if real ones went too.")


def reason_and_noise(left: Life, method: Method, summary: DriveSummary) -> tuple[str, LifeNoise | None]:
    """The life's reason, which names the noise if that matters, and the noise."""
    noise = summary.stress_noise
    if left.years is None or noise is None or not noise.shortens_life(method):
        return left.reason, None
    return f"{left.reason}; {noise.in_words()}", LifeNoise(bending_mpa=noise.bending_mpa, gate_mpa=noise.gate_mpa)
