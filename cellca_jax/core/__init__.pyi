from ..api.expecting import Expected as Expected
from ..api.expecting import expected as expected
from .state import State as State
from .system import System as System
