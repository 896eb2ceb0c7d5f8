from ..api.expecting import Expected as Expected
from ..api.expecting import expected as expected
from .system import State as State
from .system import System as System
