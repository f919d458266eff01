"""Every model type. A new family is one more line in `_SPEC_CLASSES`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Union

from pydantic import Field, TypeAdapter

from engine.models.base import Spec
from engine.models.ensemble.spec import EnsembleSpec
from engine.models.ewma.spec import EwmaSpec
from engine.models.garch.spec import GarchSpec, GjrSpec
from engine.models.har.spec import HarSpec, ThresholdHarSpec
from engine.models.mem.spec import AmemSpec, HmemSpec, MemSpec, MsAmemSpec, MsHmemSpec, StAmemSpec
from engine.models.realized_tsv.spec import RealizedTsvSpec
from engine.models.setar.spec import SetarTgarchSpec
from engine.models.sv.spec import SetarThsvSpec, SvSpec

_SPEC_CLASSES: tuple[type[Spec[Any]], ...] = (
    ThresholdHarSpec,
    HarSpec,
    EnsembleSpec,
    GarchSpec,
    GjrSpec,
    EwmaSpec,
    MemSpec,
    AmemSpec,
    HmemSpec,
    MsAmemSpec,
    MsHmemSpec,
    StAmemSpec,
    RealizedTsvSpec,
    SetarTgarchSpec,
    SvSpec,
    SetarThsvSpec,
)

SPECS: Mapping[str, type[Spec[Any]]] = {
    spec.model_fields["type"].default: spec for spec in _SPEC_CLASSES
}

if TYPE_CHECKING:
    AnySpec = Spec[Any]
else:
    AnySpec = Annotated[Union[_SPEC_CLASSES], Field(discriminator="type")]  # noqa: UP007


def parse_spec(options: Mapping[str, Any]) -> Spec[Any]:
    """A spec from its JSON form, such as `{"type": "thar", "scale": "log"}`."""
    return TypeAdapter(AnySpec).validate_python(options)
