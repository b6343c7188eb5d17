"""What every other package uses. It knows nothing of networks or hashes.

`errors` and `models` hold the error tree and the base of all data. `words`, `text` and `values`
write and read what people see. `home` and `sealed_files` keep files private, and `compiled` runs
Numba kernels.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas

# How a `Tabular` result shows itself. The package's top level supplies these.
as_frame: Callable[[Any], "pandas.DataFrame"]
as_html: Callable[[Any], str]
