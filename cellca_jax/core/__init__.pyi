from .system import State as State
from .system import System as System
