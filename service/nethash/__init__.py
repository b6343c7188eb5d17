"""Hash networks to a few motif statistics, and test the hashes against each other.

Start with `hash_network` and `compare`. `LocalCollection` answers questions about many entries on
this machine, and `Client` asks the same of a service.
"""

import lazy_loader

from nethash import support

__version__ = "0.5.0"

# The names are listed in __init__.pyi. They load on first use, which keeps imports quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
support.as_frame = lambda result: __getattr__("to_frame")(result)
support.as_html = lambda result: __getattr__("to_html")(result)
