"""polyarm: a contextual bandit service. The Python client is in `polyarm.client`."""

from importlib.metadata import version

__version__ = version("polyarm")
