"""Every family of densities, by the tag that saved files give it."""

from .copula import NormalCopulas
from .joint_sieve import JointSieves
from .normal_mixture import NormalMixtures
from .protocol import Stack
from .sieve import Sieves

KINDS: dict[str, type[Stack]] = {family.kind: family for family in (Sieves, JointSieves, NormalMixtures, NormalCopulas)}
