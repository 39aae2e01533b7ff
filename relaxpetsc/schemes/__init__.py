"""The discretisations. A new one is a new file and an entry here."""

from .dae import Dae
from .galerkin import Galerkin
from .lumped import Lumped
from .protocol import Scheme
from .transport import Transport

SCHEMES: dict[str, type[Scheme]] = {kind.name: kind for kind in (Dae, Galerkin, Lumped, Transport)}
