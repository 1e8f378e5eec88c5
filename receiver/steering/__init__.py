"""The surface's next state: from the cascaded channel, or from measurements alone."""

from functools import partial

from irs_link.released import released_name

__getattr__ = partial(released_name, __name__)  # a module of the first release had this name
