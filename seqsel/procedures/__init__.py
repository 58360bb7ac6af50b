"""Selection procedures: generator coroutines that decide, and do no I/O."""

from seqsel.errors import InputError
from seqsel.procedures.auto.procedure import Auto
from seqsel.procedures.base import BY_NAME, Procedure
from seqsel.procedures.budgeted.chick_inoue import ChickInoue
from seqsel.procedures.budgeted.ocba import OCBA
from seqsel.procedures.sequential.kn import KN, KNPlus, KNPlusPlus
from seqsel.procedures.two_stage.bechhofer import Bechhofer
from seqsel.procedures.two_stage.nelson_goldsman import CompareWithStandard
from seqsel.procedures.two_stage.nelson_matejcik import NelsonMatejcik
from seqsel.procedures.two_stage.rinott import Rinott, RinottPlus
from seqsel.procedures.two_stage.subset import GroupScreening, SubsetRinott

DEFAULT: Procedure = Auto()

__all__ = [
    "BY_NAME",
    "DEFAULT",
    "KN",
    "OCBA",
    "Auto",
    "Bechhofer",
    "ChickInoue",
    "CompareWithStandard",
    "GroupScreening",
    "KNPlus",
    "KNPlusPlus",
    "NelsonMatejcik",
    "Procedure",
    "Rinott",
    "RinottPlus",
    "SubsetRinott",
    "or_default",
]


def or_default(procedure: object) -> Procedure:
    """Return what `procedure=` stands for."""
    if procedure is None:
        return DEFAULT
    if not isinstance(procedure, Procedure):
        raise InputError(
            f"procedure must be a procedure object such as seqsel.KN(), not {procedure!r}"
        )
    return procedure
