"""Each type of test: its request, how it runs, and its result."""

from typing import Annotated, Literal

from pydantic import Field

from engine.basics import Progress
from engine.inference.linearity import Bootstrap, LinearityResult, linearity_days, linearity_test
from engine.inference.regime_count import (
    MAX_CONCENTRATION,
    RegimeCount,
    regime_count_days,
    regime_count_test,
)
from engine.models.har.spec import ThresholdHarSpec
from engine.sample import Sample
from service.core.schemas import Seed, StoredResult
from service.fits.schemas import SampleRequest

MAX_REPLICATIONS = 100_000


class LinearityRequest(SampleRequest):
    """Hansen's (1999) bootstrap test for one more regime in the threshold HAR."""

    type: Literal["linearity"]
    model: ThresholdHarSpec = ThresholdHarSpec()
    null_regimes: Literal[1, 2] = 1
    """1 tests one regime against two; 2 tests two against three."""
    replications: int = Field(500, ge=1, le=MAX_REPLICATIONS)
    bootstrap: Bootstrap = "wild"
    seed: Seed = 0

    def check(self, sample: Sample) -> None:
        linearity_days(self.model, sample, self.null_regimes)

    def run(self, sample: Sample, progress: Progress) -> LinearityResult:
        return linearity_test(
            self.model,
            sample,
            null_regimes=self.null_regimes,
            replications=self.replications,
            bootstrap=self.bootstrap,
            seed=self.seed,
            progress=progress,
        )


class RegimeCountRequest(SampleRequest):
    """The posterior of the number of regimes, after Otranto and Gallo (2002)."""

    type: Literal["regime_count"]
    concentration: float = Field(0.1, gt=0, le=MAX_CONCENTRATION)
    """A lower value favours fewer regimes."""
    seed: Seed = 0

    def check(self, sample: Sample) -> None:
        regime_count_days(sample)

    def run(self, sample: Sample, progress: Progress) -> RegimeCount:
        return regime_count_test(
            sample, concentration=self.concentration, seed=self.seed, progress=progress
        )


class LinearityTest(StoredResult, LinearityResult):
    type: Literal["linearity"]
    request: LinearityRequest


class RegimeCountTest(StoredResult, RegimeCount):
    type: Literal["regime_count"]
    request: RegimeCountRequest


AnyTestRequest = Annotated[LinearityRequest | RegimeCountRequest, Field(discriminator="type")]
AnyTest = Annotated[LinearityTest | RegimeCountTest, Field(discriminator="type")]
